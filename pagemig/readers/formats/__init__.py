"""Finds, unpacks and decodes the input, for logs and site tables alike.

It takes a path, a glob or a DataFrame. It gives a `Table`, which has column names and hands out
its cells in batches. Start reading at `_load.py`, and at `_cells.py` for what a `Table` is.
"""
