name: lstm
_target_: pagemig.forecast.LSTM
hidden: 64  # recurrent units
epochs: 24  # the most epochs that are trained
updates: 60  # gradient steps in an epoch, each on 32 windows of 32 requests
patience: 10  # stop after this many epochs without a lower loss on validation
learning_rate: 0.01  # at the peak of the schedule
dropout: 0.2  # the share of inputs that training leaves out
max_requests: 150000  # a longer training part is sampled
device: cpu  # where torch trains, such as cuda or mps
