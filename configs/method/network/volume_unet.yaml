_target_: recon.networks.UNet
widths: [16, 32, 64]
blocks: 1
channels: 1
unshuffle: 1
dimensions: 3
