_target_: optuna.samplers.BruteForceSampler
_partial_: true
seed: null
