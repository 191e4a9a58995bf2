# As the image shows: for `restore` and data=measured.
sigma: auto
gain: auto
offset: auto
