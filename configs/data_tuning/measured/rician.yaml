sigma: auto
