"""Placing a whole fleet under the limits that its objects share: capacity, slots and max_moves.

This takes what a policy foresees for every object, and gives each object's host for the next
period. Prices on the hosts make the objects independent again, so that the dynamic program can plan
for each alone (`_planner.py`). The next period is then settled within the hard limits
(`_settle.py`). Start reading at `_shared.py`, which does both in each period.
"""
