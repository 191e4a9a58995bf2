_target_: optuna.samplers.NSGAIISampler
_partial_: true
seed: null
