defaults:
  - sampler: tpe
  - _self_

_target_: hydra_plugins.recon_search.OptunaSweeper
direction: minimize
storage: null              # a database's URL; by default optuna.db in the sweep's folder
study_name: null
n_trials: 20               # in all, with those of an earlier start
n_jobs: 2
max_failure_rate: 1.0      # the search ends if a larger share of a batch fails
params: null               # key: range, beside those on the command line
search_space: null         # key: {type, low, high, log, step, choices}
custom_search_space: null  # a function of the config and the trial
