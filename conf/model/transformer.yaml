# The other settings are those of lstm.yaml.
defaults:
  - lstm
  - _self_

name: transformer
_target_: pagemig.forecast.TorchForecaster
net:
  _target_: pagemig.forecast.nets.Transformer
  heads: 4  # of the attention
hidden: 64  # the width of the model
layers: 1  # blocks of attention
window: 32  # the latest steps that the module sees
