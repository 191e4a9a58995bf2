_target_: recon.steps.BregmanProximalGradient
_partial_: true
potential: euclidean
