sigma: 0.01
