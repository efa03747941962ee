defaults:
  - common
  - _self_
  - experiment: null  # a ready study: paper, mismatch or benchmark
  - search: null  # a ready search for settings: network
  - override hydra/job_logging: none

hydra:
  job:
    name: evaluate
  callbacks:
    sweep: {_target_: pagemig.app._sweep.Start}  # gives a sweep its parent run in MLflow
  help:
    header: |-
      Replay the test part under every policy, and log the result to MLflow.

      data=   harbor, regions, shifts, sun, line or brownian; or data.path=FILE for your own log
      model=  lstm, gru, transformer, tcn, torch, persistence, markov, seasonal, boosting or none
      search=network lets Optuna search for the network's settings
      experiment=  paper, mismatch or benchmark
