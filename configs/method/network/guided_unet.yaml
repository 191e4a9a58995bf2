_target_: recon.networks.GuidedUNet
widths: [32, 64, 96]
blocks: 1
coarse_calls: 4
