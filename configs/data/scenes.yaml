# Photographs at several scales, sharp, soft and dim; cells; stars, text and lines.
defaults: [_loading, _self_]
_target_: recon.training.Scenes
root: data  # holds cbsd432/ and w2s/
channels: 1
ingredients:
  photographs:
    _target_: recon.training.Ingredient
    share: 30
    source: {_target_: recon.training.Folder, root: "${data.root}/cbsd432", channels: "${data.channels}"}
  shrunk:
    _target_: recon.training.Ingredient
    share: 34
    source: ${..photographs.source}
    zoom: [0.5, 1.0]
  soft:
    _target_: recon.training.Ingredient
    share: 12
    source: ${..photographs.source}
    zoom: [1.0, 2.5]
    soften: [0.0, 0.8]
    gamma: [0.8, 2.2]
  dim:
    _target_: recon.training.Ingredient
    share: 7
    source: ${..photographs.source}
    zoom: [0.6, 1.5]
    gamma: [1.5, 4.0]
    brightness: [0.3, 1.3]
  cells:
    _target_: recon.training.Ingredient
    share: 10
    source: {_target_: recon.training.Folder, root: "${data.root}/w2s/clean_only", channels: "${data.channels}", val_count: 12}
    zoom: [0.3, 1.0]
    gamma: [1.0, 2.2]
    brightness: [0.7, 1.6]
  sketches:
    _target_: recon.training.Ingredient
    share: 4
    source: {_target_: recon.training.Sketches, channels: "${data.channels}"}
    zoom: [0.7, 1.3]
  stars:
    _target_: recon.training.Ingredient
    share: 3
    source: {_target_: recon.training.Sketches, channels: "${data.channels}", kinds: [stars]}
    zoom: [0.5, 1.2]
    brightness: [0.7, 6.0]
