_target_: recon.networks.BM3D
