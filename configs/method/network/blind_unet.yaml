_target_: recon.networks.BlindUNet
widths: [48, 80, 96]
blocks: 1
channels: 1
unshuffle: 2
