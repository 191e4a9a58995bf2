defaults: [poisson, _self_]
sigma: ${fallback.read_noise}
