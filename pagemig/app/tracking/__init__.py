"""MLflow. It takes a command's settings, figures and files, and gives a run in the store.

Start reading at `_run.py`. `_store.py` finds and creates the store, `_sweep.py` puts the jobs of a
sweep under one parent run, and `_comparison.py` sets them side by side.
"""
