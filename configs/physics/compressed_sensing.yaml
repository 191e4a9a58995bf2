_target_: recon.physics.Sensings
rows: 0.25  # a count, or a share of the pixels
seed: 0
