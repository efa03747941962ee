"""The networks. Each takes rows of features, and gives a forecast for any step ahead.

Start reading at `_neural.py`, which all of them share. torch trains them (`_torch.py`,
`_training.py`). Compiled kernels run the LSTM and the GRU (`_recurrent.py`, `_inference.py`), and
torch runs any other module (`_module.py`).
"""
