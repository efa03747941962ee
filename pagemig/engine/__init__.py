"""The one step that replay, tuning and live use all take.

The engine takes a batch of demand for any objects of a fleet, and gives the host of each object
after each step. Its state is arrays with a row for each object. Start reading at `_engine.py`.
"""
