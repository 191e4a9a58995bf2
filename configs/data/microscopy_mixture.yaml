# Cells, photographs and sketches under many noises, and real widefield pairs.
defaults: [_loading, _self_]
_target_: recon.training.Mixture
root: data  # holds bsd400/ and w2s/
ingredients:
  cells:
    _target_: recon.training.Ingredient
    share: 28
    source: {_target_: recon.training.Folder, root: "${data.root}/w2s/clean_only", val_count: 12}
    zoom: [0.35, 1.2]
    gamma: [1.0, 1.8]
    noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.001, 0.03], gain: [0.001, 0.25], excess: [0, 0.6], width: 0}
  cells_correlated:
    _target_: recon.training.Ingredient
    share: 17
    source: ${..cells.source}
    zoom: [0.35, 1.5]
    gamma: [1.0, 1.6]
    noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.002, 0.04], gain: [0.0005, 0.05], width: [0.3, 1.0], along_rows: 0.25}
  cells_banded:
    _target_: recon.training.Ingredient
    share: 3
    source: ${..cells.source}
    zoom: [0.35, 1.2]
    noise: {_target_: recon.physics.BandingLevels, sigma: [0.005, 0.1], ratio: [0.1, 1.0]}
  measured:
    _target_: recon.training.Ingredient
    share: 10
    source:
      _target_: recon.training.Measured
      root: ${data.root}/w2s/train/noisy
      truth: ${data.root}/w2s/train/clean
      val_count: 6
      noise: {_target_: recon.physics.GaussianLevels, sigma: 0}  # spares an estimate that nothing reads
  photons:
    _target_: recon.training.Ingredient
    share: 13
    source: {_target_: recon.training.Folder, root: "${data.root}/bsd400"}
    zoom: [0.9, 1.8]
    gamma: [1.0, 3.0]
    noise: {_target_: recon.physics.PoissonLevels, gain: [0.001, 0.5], sigma: [0.0005, 0.02]}
  few_photons:
    _target_: recon.training.Ingredient
    share: 8
    source: ${..photons.source}
    zoom: [0.8, 1.5]
    gamma: [1.0, 1.5]
    noise: {_target_: recon.physics.PoissonLevels, gain: [0.05, 0.5]}
  white:
    _target_: recon.training.Ingredient
    share: 10
    source: ${..photons.source}
    noise: {_target_: recon.physics.GaussianLevels, sigma: [0.008, 0.25]}
  correlated:
    _target_: recon.training.Ingredient
    share: 6
    source: ${..photons.source}
    zoom: [1.0, 2.0]
    noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.01, 0.12], width: [0.3, 1.4], along_rows: 0.15}
  camera:
    _target_: recon.training.Ingredient
    share: 3
    source: ${..photons.source}
    zoom: [1.0, 3.0]
    noise: {_target_: recon.physics.CameraLevels, sigma: [0.008, 0.06]}
  sketches:
    _target_: recon.training.Ingredient
    share: 7
    source: {_target_: recon.training.Sketches}
    noise: {_target_: recon.physics.CorrelatedLevels, sigma: [0.001, 0.12], gain: [0.0002, 0.1], width: [0, 0.45]}
  clean:
    _target_: recon.training.Ingredient
    share: 3
    source: ${..photons.source}
    zoom: [0.8, 2.0]
    noise: {_target_: recon.physics.GaussianLevels, sigma: [0.0002, 0.004]}
  cells_resampled:
    _target_: recon.training.Ingredient
    share: 32
    source: ${..cells.source}
    zoom: [0.35, 1.8]
    gamma: [1.0, 1.6]
    noise: {_target_: recon.physics.ResampledLevels, sigma: [0.003, 0.15], gain: [0.0005, 0.15]}
  resampled:
    _target_: recon.training.Ingredient
    share: 8
    source: ${..photons.source}
    zoom: [1.0, 3.0]
    gamma: [1.0, 2.5]
    noise: {_target_: recon.physics.ResampledLevels, sigma: [0.008, 0.1], gain: [0.0005, 0.05]}
