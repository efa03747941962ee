"""Live use. It takes requests or counts as they come, and gives decisions.

Start reading at `_placer.py`, the public class. `_fleet.py` checks the input and feeds the engine,
`_periods.py` keeps each object's open period, and `_state.py` saves it all.
"""

from pagemig.live._decisions import Decision
from pagemig.live._placer import Placer

__all__ = ["Decision", "Placer"]
