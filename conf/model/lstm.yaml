name: lstm
_target_: pagemig.forecast.LSTM
hidden: 64  # recurrent units
layers: 1  # recurrent layers, one on top of another
members: 1  # so many networks are trained, and their forecasts are averaged
epochs: 24  # the most epochs that are trained
updates: 60  # gradient steps in an epoch
batch_size: 32  # windows in a gradient step
window: 32  # the steps in a row that a gradient flows back through
patience: 10  # stop after this many epochs without a lower loss on validation
learning_rate: 0.01  # at the peak of the schedule
weight_decay: 0.3  # of AdamW
dropout: 0.2  # the share of inputs that training leaves out
max_requests: 150000  # a longer training part is sampled
device: cpu  # where torch trains, such as cuda or mps
