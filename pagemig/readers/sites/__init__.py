"""Reads site tables, serving costs and lists of hosts, and looks sites up.

It takes a path or a DataFrame that is small enough to hold whole. It gives `Sites`, whose distances
are repaired to be a metric, a `ServeTable`, or the hosts' names. Start reading at `_read_sites.py`.
"""
