defaults: [_loading, _self_]
_target_: recon.training.CelebA
root: data  # holds celeba/
download: false
resize: 64
patch_size: null
val_size: null
