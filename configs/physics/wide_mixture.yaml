# The operators of `mixture`, with ordinary files' faults, compressed sensing, MRI and tomography.
defaults: [mixture, _self_]
grey: 0.7
kinds:
  wide_borders: {_target_: recon.physics.Blurs, kernel: "random:21", boundary: unknown}
  stored: {_target_: recon.physics.Blurs, kernel: "random:15", boundary: unknown}
  wrong_psf: {_target_: recon.physics.Blurs, kernel: "random:17", boundary: unknown}
  sensing: {_target_: recon.physics.Sensings, rows: 0.25}
  mri: {_target_: recon.physics.MRIs, acceleration: 4}
  few_angles: {_target_: recon.physics.Tomographies, angles: 12, circle: true}
  many_angles: {_target_: recon.physics.Tomographies, angles: 32, circle: true}
shares:
  blur: 48
  borders: 6
  wide_borders: 5
  blur_mask: 2
  blur_holes: 4
  identity: 3
  few: 3
  half: 2
  bayer: 4
  by_2: 2
  by_3: 1.5
  by_4: 1.5
  blur_by_2: 2
  blur_by_3: 1
  stored: 7
  wrong_psf: 3
  sensing: 2
  mri: 2
  few_angles: 1
  many_angles: 1
noises:
  stored: {_target_: recon.physics.StoredLevels, sigma: [0.0003, 0.02], jpeg: 0.7}
  wrong_psf: {_target_: recon.physics.StoredLevels, sigma: [0.001, 0.015], psf_error: [0.03, 0.25], rounding: 0.5, jpeg: 0.0}
  sensing: {_target_: recon.physics.GaussianLevels, sigma: [0.001, 0.05]}
  mri: {_target_: recon.physics.GaussianLevels, sigma: [0.001, 0.05]}
  few_angles: {_target_: recon.physics.GaussianLevels, sigma: [0.0005, 0.02]}
  many_angles: {_target_: recon.physics.GaussianLevels, sigma: [0.0005, 0.02]}
