defaults: [_loading, _self_]
_target_: recon.training.MNIST
root: data  # holds MNIST/raw/
download: false
patch_size: null
val_size: null
