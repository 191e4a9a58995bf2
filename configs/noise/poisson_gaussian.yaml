defaults: [poisson, _self_]
sigma: 0.01
