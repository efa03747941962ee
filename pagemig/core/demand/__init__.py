"""Demand, and the arrays in which a fleet keeps what it has learned from it.

A log's rows come in, and sparse steps go out that know their costs and volumes. Start reading at
`_demand.py`, whose two forms are in `_forms.py`. `_batch.py` joins the steps of many objects, and
`_table.py` holds their state.
"""
