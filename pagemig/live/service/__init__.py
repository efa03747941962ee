"""The loop of `pagemig place`. It takes a placer and an input, and gives moves that were made.

Start reading at `_service.py`. `_lines.py` and `_prometheus.py` are the two inputs, and `_mover.py`
carries out the moves with the operator's commands.
"""
