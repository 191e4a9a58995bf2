# As the image shows: for `restore` and data=measured.
sigma: auto  # of even noise or read noise, in the file's units
gain: auto  # the file's units for one photon
offset: auto  # what the camera reads in the dark
