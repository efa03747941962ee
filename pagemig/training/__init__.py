"""Training. It takes settings and a log, and gives a `Model` whose policies are tuned.

Start reading at `_train.py`. `_fitting.py` fits the forecaster, and `_tuning.py` chooses every
policy's settings. Neither sees the test part.
"""
