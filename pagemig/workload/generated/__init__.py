"""Generated traces. This takes sizes and a random generator, and gives requests.

Start reading at `_over_sites.py`, which has `shifts`, `sun` and `regions`. `_in_the_plane.py` has
the paper's `line` and `brownian`.
"""
