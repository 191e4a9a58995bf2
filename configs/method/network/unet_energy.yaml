_target_: recon.networks.SquaredResidual
denoiser:
  _target_: recon.networks.UNet
  widths: [32, 64, 96]
  blocks: 1
  channels: 1
  unshuffle: 2
