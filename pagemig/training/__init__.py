"""Training. It takes settings and a log, and gives a `Model` whose policies are tuned.

`pagemig/pipeline.py` calls these steps in order. `_fitting.py` fits the forecaster, and
`_tuning.py` chooses every policy's settings. Neither sees the test part.
"""
