"""The rolling protocol. It takes a model and a workload, and gives what each policy would cost.

Start reading at `_protocol.py`. `_rolling.py` feeds the engine the past, step by step, as live use
would, and `_outcome.py` prices what it decided.
"""
