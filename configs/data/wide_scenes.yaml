# The scenes of `scenes`, with very soft and flat ones, more text, and a wider range of brightness.
defaults: [scenes, _self_]
ingredients:
  photographs: {share: 28}
  shrunk: {share: 38}
  soft: {share: 9}
  dim: {share: 5}
  cells: {share: 7}
  sketches: {share: 6}
  stars: {share: 2.5, brightness: [0.5, 8.0]}
  very_soft:
    _target_: recon.training.Ingredient
    share: 4
    source: ${..photographs.source}
    zoom: [1.5, 6.0]
    soften: [1.0, 4.0]
    brightness: [0.6, 1.6]
  any_brightness:
    _target_: recon.training.Ingredient
    share: 2
    source: ${..photographs.source}
    zoom: [0.5, 1.5]
    gamma: [1.0, 3.0]
    brightness: [0.05, 4.0]
  shading:
    _target_: recon.training.Ingredient
    share: 2
    source: {_target_: recon.training.Sketches, channels: "${data.channels}", kinds: [shading]}
    zoom: [0.4, 1.0]
    brightness: [0.8, 1.6]
