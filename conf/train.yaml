defaults:
  - common
  - _self_
  - override hydra/job_logging: none

hydra:
  job:
    name: train
  help:
    header: Train a forecaster, tune the policies, and save both under models_dir.
