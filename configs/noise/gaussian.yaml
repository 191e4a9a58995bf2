_target_: recon.physics.GaussianLevels
sigma: ${fallback.sigma}
uniform: ${oc.select:fallback.uniform,false}
