"""Decides which column of a table plays which role: time, object, site, count and so on.

It takes the columns' names, a sample of rows as text, and the user's `data.columns` settings. It
gives the position of each role's column. Start reading at `_columns.py`, which makes the choice.
`_fit.py` rates each column by its name (`_names.py`) and by its values (`_evidence.py`).
"""
