_target_: recon.networks.DenseVAE
shape: [1, 28, 28]
latent: 8
hidden: 500
