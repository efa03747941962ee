"""Policies decide where an object goes. Run one with `pagemig.simulate`.

A policy takes steps of demand, and perhaps forecasts, and gives a position after each step. Start
reading at `_base.py`, the interface for one object. `_rows.py` is the base of the built-in kernels,
and `_fleet.py` runs any policy for many objects. The paper's are in `_follow.py`, `_lazy.py` and
`_robust.py`.
"""

from pagemig.policies._base import Forecast, Policy
from pagemig.policies._deterministic import DynamicLocalMin, MoveToMin, WorkFunction
from pagemig.policies._follow import Follow
from pagemig.policies._hedge import Hedge
from pagemig.policies._lazy import Lazy
from pagemig.policies._plan import Plan
from pagemig.policies._randomized import CoinFlip, Westbrook
from pagemig.policies._robust import Robust
from pagemig.policies._rules import Consecutive, Decay, Stay
from pagemig.policies._timetable import Timetable

__all__ = [
    "CoinFlip",
    "Consecutive",
    "Decay",
    "DynamicLocalMin",
    "Follow",
    "Forecast",
    "Hedge",
    "Lazy",
    "MoveToMin",
    "Plan",
    "Policy",
    "Robust",
    "Stay",
    "Timetable",
    "Westbrook",
    "WorkFunction",
]
