_target_: recon.losses.Neighbor2Neighbor
gamma: 2.0
