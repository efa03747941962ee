# @package _global_
# A perfect ŝ corrupted at known rates, against the paper's bounds. The learned model is marked.
defaults:
  - mismatch_schema@experiment
  - _self_
  - override /data: shifts

experiment:
  name: mismatch
  rates: [0, 0.01, 0.02, 0.04, 0.08, 0.12, 0.16, 0.2, 0.3, 0.4, 0.5]  # the shares of ŝ that are corrupted
  episodes: 100  # at most; drawn from the whole test part
