defaults:
  - common
  - _self_
  - search: null  # a ready search for settings: network
  - override hydra/job_logging: none

hydra:
  job:
    name: train
  callbacks:
    sweep: {_target_: pagemig.app._sweep.Start}  # gives a sweep its parent run in MLflow
  help:
    header: |-
      Train a forecaster, tune the policies, and save both under models_dir.

      data=   harbor, regions, shifts, sun, line or brownian; or data.path=FILE for your own log
      model=  lstm, gru, transformer, tcn, torch, persistence, markov, seasonal, boosting or none
      search=network lets Optuna search for the network's settings
