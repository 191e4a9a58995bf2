_target_: recon.losses.Equivariant
weight: 1.0
alpha: 0.2
