"""MLflow. It takes a command's settings, figures and files, and gives a run in the store.

Start reading at `_run.py`. `_store.py` finds and creates the store, `_origin.py` says where a run
comes from, and `_comparison.py` sets the jobs of a sweep side by side.
"""
