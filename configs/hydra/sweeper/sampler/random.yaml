_target_: optuna.samplers.RandomSampler
_partial_: true
seed: null
