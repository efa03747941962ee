# @package _global_
# Optuna searches for the network's settings, on the validation part. It needs the extra [search].
defaults:
  - override /hydra/sweeper: optuna

optimize: val_loss  # steadier than a cost, which turns on a few moves

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      model.learning_rate: tag(log, interval(0.001, 0.03))
      model.weight_decay: tag(log, interval(0.03, 1))
      model.dropout: choice(0.1, 0.2, 0.3, 0.4)
      model.hidden: choice(32, 64, 128)
