_target_: recon.physics.CameraLevels
sigma: [0.006, 0.05]
colour: [0.3, 1.2]
shadows: [0.0, 0.6]
jpeg: 0.4
quality: [75, 100]
