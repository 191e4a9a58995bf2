_target_: recon.networks.BlindUNet
widths: [32, 64, 96]
blocks: 1
channels: 1
