# Blurs, masks, downsampling and their compositions, for training. Each batch draws one kind.
_target_: recon.physics.PhysicsMixture
grey: 0.62  # the chance that colour images are made grey
kinds:
  blur: {_target_: recon.physics.Blurs, kernel: "random:21"}
  borders: {_target_: recon.physics.Blurs, kernel: "random:15", boundary: unknown}
  blur_mask: {_target_: recon.physics.Blurs, kernel: "random:15", mask: 0.5}
  blur_holes: {_target_: recon.physics.Blurs, kernel: "random:13", boundary: unknown, mask: holes}
  blur_bayer: {_target_: recon.physics.Blurs, kernel: "random:9", mask: bayer}
  identity: {_target_: recon.physics.Identity}
  few: {_target_: recon.physics.Masks, mask: 0.18}
  half: {_target_: recon.physics.Masks, mask: 0.5}
  holes: {_target_: recon.physics.Masks, mask: holes}
  bayer: {_target_: recon.physics.Masks, mask: bayer}
  by_2: {_target_: recon.physics.Downsamplings, factor: 2}
  by_3: {_target_: recon.physics.Downsamplings, factor: 3}
  by_4: {_target_: recon.physics.Downsamplings, factor: 4}
  blur_by_2: {_target_: recon.physics.Downsamplings, factor: 2, kernel: "random:11"}
  blur_by_3: {_target_: recon.physics.Downsamplings, factor: 3, kernel: "random:13"}
shares:
  blur: 44
  borders: 10
  blur_mask: 4
  blur_holes: 3
  blur_bayer: 1
  identity: 4
  few: 4
  half: 4
  holes: 2
  bayer: 8
  by_2: 4
  by_3: 3
  by_4: 3
  blur_by_2: 4
  blur_by_3: 2
