# The PSFs of microscopes, for training on volumes. Each batch draws one kind.
_target_: recon.physics.PhysicsMixture
kinds:
  blur: {_target_: recon.physics.Blurs, kernel: "random:19x21x21"}
  haze: {_target_: recon.physics.Blurs, kernel: "random:23x39x39"}
  borders: {_target_: recon.physics.Blurs, kernel: "random:9x11x11", boundary: unknown}
  wide_borders: {_target_: recon.physics.Blurs, kernel: "random:13x17x17", boundary: unknown}
  blur_mask: {_target_: recon.physics.Blurs, kernel: "random:11x11x11", mask: 0.8}
  blur_holes: {_target_: recon.physics.Blurs, kernel: "random:11x11x11", mask: holes}
shares: {blur: 44, haze: 18, borders: 16, wide_borders: 17, blur_mask: 2, blur_holes: 3}
