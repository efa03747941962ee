"""The loop of `pagemig place`. It takes settings and an input, and gives moves, a log and metrics.

Start reading at `_service.py`. `_opening.py` loads or resumes the placer, `_lines.py` and
`_prometheus.py` are the two inputs, and `moves/` makes the moves with the operator's commands.
All decisions are taken on one thread. Other threads only read the input, wait for a command, or
answer a scraper from a finished snapshot.
"""
