_target_: recon.physics.Blurs
kernel: ${fallback.kernel}  # a file, or gaussian:SIGMA, box:SIZE, disc:RADIUS, shake:SIZE, random:SIZE
boundary: ${fallback.boundary}  # circular or unknown
recenter: false
