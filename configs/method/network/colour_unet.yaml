_target_: recon.networks.ColourUNet
widths: [32, 64, 96]
blocks: 1
