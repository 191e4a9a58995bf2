# Drawn volumes, and parts of an MRI head that tools/cut_head.py makes.
defaults: [_loading, _self_]
_target_: recon.training.Scenes
root: data  # holds head/
depth: 24
patch_size: 32
val_size: 40
ingredients:
  drawn:
    _target_: recon.training.Ingredient
    share: 80
    source: {_target_: recon.training.Phantoms, depth: "${data.depth}"}
    gamma: [0.85, 1.4]
    brightness: [0.5, 1.6]
  peaks:
    _target_: recon.training.Ingredient
    share: 4
    source: ${..drawn.source}
    gamma: [1.5, 3.0]
    brightness: [0.3, 3.0]
  head:
    _target_: recon.training.Ingredient
    share: 16
    source: {_target_: recon.training.Folder, root: "${data.root}/head", depth: "${data.depth}", val_count: 1}
    zoom: [0.8, 1.15]
    gamma: [0.7, 2.0]
    brightness: [1.0, 2.2]
