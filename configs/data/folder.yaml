defaults: [_loading, _self_]
_target_: recon.training.Folder
root: null
channels: 1
val_count: 20
resize: null
scale: auto
