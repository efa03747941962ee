"""Making moves. This takes a fleet's decisions, and gives those that the system has carried out.

Start reading at `_mover.py`, which runs the operator's `on_move` command for each order in
`_orders.py`. `_finder.py` asks the `locate` command where the objects really are.
"""
