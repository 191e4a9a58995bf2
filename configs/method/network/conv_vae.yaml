_target_: recon.networks.ConvVAE
shape: [3, 64, 64]
latent: 128
width: 32
stages: 4
