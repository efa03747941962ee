"""A module for each command. Its `run` takes a `Job`, does the work, and prints the outcome.

Start reading at `_train.py` and `_evaluate.py`. `_folders.py` names a model's folder, and
`_choice.py` decides whether an evaluation reuses the model in it.
"""
