"""Decides which column of a table plays which role: time, object, site, count and so on.

It takes the columns' names, a sample of rows as text, and the user's `data.columns` settings. It
gives the position of each role's column. Start reading at `_columns.py`, which weighs what
`_names.py` finds in a column's name against what `_evidence.py` finds in its values.
"""
