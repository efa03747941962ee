"""The recurrent network. It takes rows of features, and gives a forecast for any step ahead.

Start reading at `_recurrent.py`. torch trains the network (`_torch.py`, `_training.py`), and
compiled kernels run it (`_inference.py`).
"""
