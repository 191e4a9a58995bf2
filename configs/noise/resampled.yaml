_target_: recon.physics.ResampledLevels
sigma: 0.03
gain: 0.0
demosaiced: 0.4  # the chance; otherwise it is enlarged, or filtered by a random kernel
enlarged: 0.4  # the chance, where it is not demosaiced
zoom: [1.0, 2.2]
