# One gradient step on a network energy: the denoiser from which deq_md starts.
name: energy
weights: energy
_target_: recon.methods.Denoise
network: unet_energy
