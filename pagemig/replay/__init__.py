"""The backtest. It takes a model and a workload, and gives what each policy would have cost.

Start reading at `_replay.py`. `_rolling.py` feeds the engine the past, and `_upfront.py` is the
paper's protocol.
"""
