_target_: recon.networks.NonLocalMeans
