# The operator's own inverse, with no prior.
name: pseudo_inverse
_target_: recon.methods.PseudoInverse
