sigma: [0.0, 0.22]
uniform: true
