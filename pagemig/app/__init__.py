"""The command line. It takes `key=value` settings, and gives files, MLflow runs and printed text.

Start reading at `_cli.py`, which hands the settings to Hydra and runs a module of `commands/`.
`_sweep.py` ties the jobs of a sweep together, and `tracking/` logs to MLflow. No other folder
imports Hydra or MLflow.
"""

from pagemig.app._cli import main

__all__ = ["main"]
