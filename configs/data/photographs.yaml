defaults: [_loading, _self_]
_target_: recon.training.Photographs
channels: 1
