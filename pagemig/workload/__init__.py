"""Workloads. This takes the `data` settings, and gives a log that is ready to be replayed.

Start reading at `_workload.py`, which attaches a trace to its sites and splits it by time.
`_source.py` finds the trace and the tables, `_hosts.py` builds the hosts and their costs, and
`_periods.py` sums requests into periods. Training and replay take a workload as a `Stretch` for
each object.
"""
