_target_: recon.steps.MirrorDescent
_partial_: true
potential: burg  # burg, shannon or euclidean
