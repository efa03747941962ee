"""Policies decide where an object goes. Run one with `pagemig.simulate`.

A policy takes steps of demand, and perhaps forecasts, and gives a position after each step. Start
reading at `_base.py`, the interface for one object. `_rows.py` is the base of the built-in kernels,
and `_fleet.py` runs any policy for many objects. The paper's own are in `paper/`, and
`_budgeted.py` builds on them.
"""

from pagemig.policies._base import Forecast, Policy
from pagemig.policies._budgeted import BudgetedRobust
from pagemig.policies._deterministic import DynamicLocalMin, MoveToMin, WorkFunction
from pagemig.policies._hedge import Hedge
from pagemig.policies._plan import Plan
from pagemig.policies._randomized import CoinFlip, Westbrook
from pagemig.policies._rules import Consecutive, Decay, FirstTouch, Fixed, Stay
from pagemig.policies._timetable import Timetable
from pagemig.policies.paper._follow import Follow
from pagemig.policies.paper._lazy import Lazy
from pagemig.policies.paper._robust import Robust

__all__ = [
    "BudgetedRobust",
    "CoinFlip",
    "Consecutive",
    "Decay",
    "DynamicLocalMin",
    "FirstTouch",
    "Fixed",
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
