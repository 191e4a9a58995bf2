_target_: optuna.samplers.CmaEsSampler
_partial_: true
seed: null
