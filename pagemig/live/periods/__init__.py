"""Periods in live use. Requests are *recorded* in an object's open period, until that is *closed*.

`_open.py` does both. `_on_the_clock.py` and `_by_requests.py` say when, for each kind of period.
"""
