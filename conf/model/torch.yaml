# The other settings are those of lstm.yaml.
defaults:
  - lstm
  - _self_

name: torch
_target_: pagemig.forecast.TorchForecaster
net:
  _target_: null  # your module, as package.Class; further keys of net are its keywords
hidden: 64  # the module's outputs
layers: 1  # for a module that has an argument of this name
window: 32  # the latest steps that the module sees
