# The other settings are those of lstm.yaml.
defaults:
  - lstm
  - _self_

name: tcn
_target_: pagemig.forecast.TorchForecaster
net:
  _target_: pagemig.forecast.nets.TCN
  kernel: 3  # the steps that one convolution combines
hidden: 64  # channels
layers: 3  # convolutions
window: 32  # the latest steps that the module sees
