# One call of a noise-conditioned denoiser.
name: denoiser
weights: denoiser
_target_: recon.methods.Denoise
network: unet
