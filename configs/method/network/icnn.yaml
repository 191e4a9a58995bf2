_target_: recon.networks.ICNN
width: 32
depth: 3
channels: 1
convex: true
