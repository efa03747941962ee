"""Reads request logs and tables of counts.

It takes a path, a glob or a DataFrame, and gives a `Trace`. For live use, `_stream.py` takes one
line and gives one request. Start reading at `_read_trace.py`, and then at `_assemble.py`.
"""
