"""Reads counts from a Prometheus server, or from any that speaks its HTTP API.

It takes a URL, a query and a range of time. It gives a `Trace`, or the counts of one period. Start
reading at `_read_prometheus.py`. A reply that was saved to a file is read by `formats/_series.py`.
"""
