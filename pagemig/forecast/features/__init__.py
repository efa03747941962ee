"""What a learned forecaster is told: it takes steps of demand, and gives rows of numbers.

There is a file for each kind of demand. Start reading at `_examples.py`, which samples the rows for
training.
"""
