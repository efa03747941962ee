"""The paper's algorithms. Each takes a predicted sequence ŝ, and gives a position for each request.

Start reading at `_follow.py`, on which `_lazy.py` and `_robust.py` build.
"""
