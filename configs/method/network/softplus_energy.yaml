# The mirror descent thesis's five convolutions, as the energy ½‖x − N(x)‖².
_target_: recon.networks.SquaredResidual
denoiser:
  _target_: recon.networks.DnCNN
  width: 32
  depth: 5
  channels: 1
  softplus: 100.0
