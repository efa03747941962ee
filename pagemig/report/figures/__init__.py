"""The report's figures. Each module takes an `Evaluation`, or part of one, and gives a `Picture`.

Start reading at `_draw.py`, which picks those that the data allows. `_canvas.py` has the style
that they share with the studies' figures.
"""
