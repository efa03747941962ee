# The settings are those of lstm.yaml.
defaults:
  - lstm
  - _self_

name: gru
_target_: pagemig.forecast.GRU
