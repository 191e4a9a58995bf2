_target_: recon.physics.Blurs
kernel: random:21  # a file, or gaussian:SIGMA, box:SIZE, disc:RADIUS, shake:SIZE, random:SIZE
boundary: circular  # circular or unknown
recenter: false
