"""The ready studies of `evaluate.py experiment=…`.

Each takes its settings and a folder, writes tables and figures there, and gives `Findings`.
Start reading at `_paper.py`, which repeats the paper's experiments. `_mismatch.py` holds the
theorems against a corrupted ŝ, and `_benchmark.py` runs every forecaster on every trace.
"""
