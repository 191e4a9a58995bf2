_target_: recon.networks.DnCNN
width: 48
depth: 8
channels: 1
lipschitz: null  # a bound on x - D(x), kept by spectral normalisation
