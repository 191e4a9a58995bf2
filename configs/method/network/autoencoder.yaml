_target_: recon.networks.Autoencoder
width: 64
depth: 6
latent: 8
