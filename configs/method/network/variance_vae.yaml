_target_: recon.networks.PatchVAE
shape: [1, 8, 8]
latent: 17
hidden: 128
