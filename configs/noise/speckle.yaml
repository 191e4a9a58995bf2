_target_: recon.physics.SpeckleLevels
looks: 1
width: 0.0
amplitude: 0.0
decibels: 0.0
clipped: 0.0
