_target_: optuna.samplers.TPESampler
_partial_: true
seed: null
n_startup_trials: 10
n_ei_candidates: 24
multivariate: false
