"""Parses single values, and columns of them, without knowing which file they come from.

It takes text or Arrow columns. It gives cleaned names, floats, times in nanoseconds since 1970 in
UTC, and the coordinates of named places. Start reading at `_spelling.py`, and then at `_times.py`.
"""
