"""Presenting. It takes what an evaluation found, and gives a `Result`: words, tables and a page.

Start reading at `_result.py`. The words come from `_verdict.py` (the
headline), `_answer.py` (what backs it) and `_remarks.py`. `_text.py` lays them out for a terminal,
and `_page.py` with `report.html` for a browser.
"""
