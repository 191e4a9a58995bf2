# Random blurs, and now and then no blur at all, for training.
_target_: recon.physics.PhysicsMixture
kinds:
  blur: {_target_: recon.physics.Blurs, kernel: "random:21"}
  identity: {_target_: recon.physics.Identity}
shares: {blur: 88, identity: 12}
