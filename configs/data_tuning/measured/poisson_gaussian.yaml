gain: auto
offset: auto
sigma: auto
