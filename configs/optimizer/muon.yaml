# Muon for hidden layers, and Adam for the rest.
_target_: recon.training.MuonAdam
weight_decay: 0.05
