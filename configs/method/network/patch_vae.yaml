_target_: recon.networks.DenseVAE
shape: [1, 8, 8]
latent: 32
hidden: 128
