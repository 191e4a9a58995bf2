# One gradient step on a network energy: the denoiser from which deq_md starts.
defaults:
  - network: unet_energy
  - _self_

name: energy
weights: energy
_target_: recon.methods.Denoise
