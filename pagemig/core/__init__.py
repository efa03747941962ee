"""What every other folder builds on: spaces, logs in memory, the cost model and errors.

It takes requests and positions, and gives what they cost. Start reading at `_spaces.py`, then
`_prices.py` and `_schedule.py`. `demand/` holds requests and counts in one type, and `system/`
deals with files and threads.
"""
