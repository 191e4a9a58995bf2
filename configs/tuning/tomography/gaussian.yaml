sigma: 0.005
