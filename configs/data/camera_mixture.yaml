# Colour photographs under simulated and real camera noise, and real pairs.
defaults: [_loading, _self_]
_target_: recon.training.Mixture
root: data  # holds cbsd432/ and polyu/
ingredients:
  camera:
    _target_: recon.training.Ingredient
    share: 14
    source: {_target_: recon.training.Folder, root: "${data.root}/cbsd432", channels: 3}
    zoom: [0.7, 3.0]
    soften: [0.0, 0.9]
    gamma: [0.8, 1.8]
    noise: {_target_: recon.physics.CameraLevels, sigma: [0.006, 0.05]}
  developed:
    _target_: recon.training.Ingredient
    share: 36
    source: ${..camera.source}
    zoom: [0.9, 3.0]
    soften: [0.0, 1.0]
    gamma: [0.8, 1.8]
    noise: {_target_: recon.physics.DevelopedLevels, sigma: [0.008, 0.06]}
  measured:
    _target_: recon.training.Ingredient
    share: 6
    source:
      _target_: recon.training.Measured
      root: ${data.root}/polyu/noisy
      truth: ${data.root}/polyu/clean
      val_count: 2
      noise: {_target_: recon.physics.GaussianLevels, sigma: 0}  # spares an estimate that nothing reads
  residuals:
    _target_: recon.training.Ingredient
    share: 18
    source: ${..camera.source}
    zoom: [0.7, 3.0]
    soften: [0.0, 0.9]
    gamma: [0.8, 1.8]
    residuals: ${..measured.source}
    residual_gain: [0.8, 2.8]
  close_ups:
    _target_: recon.training.Ingredient
    share: 10
    source: {_target_: recon.training.Folder, root: "${data.root}/polyu/clean", channels: 3, val_count: 2}
    zoom: [0.4, 1.2]
    noise: ${..developed.noise}
  close_ups_residuals:
    _target_: recon.training.Ingredient
    share: 6
    source: ${..close_ups.source}
    zoom: [0.4, 1.2]
    residuals: ${..measured.source}
    residual_gain: [0.8, 2.8]
  white:
    _target_: recon.training.Ingredient
    share: 6
    source: ${..camera.source}
    noise: {_target_: recon.physics.GaussianLevels, sigma: [0.01, 0.22]}
  photons:
    _target_: recon.training.Ingredient
    share: 7
    source: ${..camera.source}
    zoom: [0.8, 2.0]
    gamma: [1.0, 2.2]
    noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.003, 0.05], gain: [0.001, 0.1], width: [0, 0.9]}
  sketches:
    _target_: recon.training.Ingredient
    share: 3
    source: {_target_: recon.training.Sketches, channels: 3}
    noise: {_target_: recon.physics.CameraLevels, sigma: [0.002, 0.05]}
  clean:
    _target_: recon.training.Ingredient
    share: 4
    source: ${..camera.source}
    zoom: [0.5, 1.5]
    noise: {_target_: recon.physics.GaussianLevels, sigma: [0.0002, 0.003]}
  resampled:
    _target_: recon.training.Ingredient
    share: 8
    source: ${..camera.source}
    zoom: [0.8, 3.0]
    soften: [0.0, 0.9]
    gamma: [0.8, 1.8]
    noise: {_target_: recon.physics.ResampledLevels, sigma: [0.005, 0.06], gain: [0.0001, 0.005], demosaiced: 0.5}
