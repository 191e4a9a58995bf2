sigma: [0.0, 0.16]
uniform: true
