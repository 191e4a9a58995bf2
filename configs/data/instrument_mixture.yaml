# The microscopy mixture, with speckle, impulses, stripes and coarse noise.
defaults: [microscopy_mixture, _self_]
ingredients:
  speckle:
    _target_: recon.training.Ingredient
    share: 10
    source: ${..photons.source}
    zoom: [0.9, 2.5]
    gamma: [1.0, 2.0]
    noise: {_target_: recon.physics.SpeckleLevels, looks: [1, 16], width: [0, 1.3], amplitude: 0.4}
  log_speckle:
    _target_: recon.training.Ingredient
    share: 8
    source: ${..photons.source}
    zoom: [1.5, 6.0]
    gamma: [1.0, 3.0]
    brightness: [0.3, 1.0]
    noise: {_target_: recon.physics.SpeckleLevels, looks: [0.8, 2.5], width: [0.1, 0.75], decibels: [30, 60], clipped: [0, 0.08]}
  cells_speckled:
    _target_: recon.training.Ingredient
    share: 5
    source: ${..cells.source}
    zoom: [0.6, 2.0]
    noise: {_target_: recon.physics.SpeckleLevels, looks: [0.8, 2.5], width: [0.1, 1.1], decibels: [30, 80], clipped: [0, 0.08]}
  coarse:
    _target_: recon.training.Ingredient
    share: 8
    source: ${..photons.source}
    zoom: [2.5, 6.0]
    noise: {_target_: recon.physics.ResampledLevels, sigma: [0.02, 0.12], demosaiced: 0, enlarged: 1, zoom: [2.2, 4.5]}
  impulses:
    _target_: recon.training.Ingredient
    share: 3
    source: ${..photons.source}
    noise: {_target_: recon.physics.ImpulseLevels, sigma: [0.01, 0.08], share: [0.005, 0.1], random: 0.4}
  striped:
    _target_: recon.training.Ingredient
    share: 3
    source: ${..photons.source}
    zoom: [1.0, 2.0]
    noise: {_target_: recon.physics.BandingLevels, sigma: [0.008, 0.06], ratio: [0.3, 2.0]}
