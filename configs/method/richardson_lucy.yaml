# Richardson-Lucy deconvolution, stopped early.
name: richardson_lucy
_target_: recon.methods.RichardsonLucy
steps: auto  # or a count
max_steps: 200
