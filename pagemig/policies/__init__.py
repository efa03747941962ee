"""Policies decide where the object goes. Run one with `pagemig.simulate`."""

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
