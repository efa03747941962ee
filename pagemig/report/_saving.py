"""What one policy saves over another, and how sure that is."""

from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from pagemig.core._arrays import Array

_ENOUGH_OBJECTS = 10  # fewer are taken to be all that matter, and not a sample
_ENOUGH_UNITS = 4  # an interval from fewer says nothing


class Saving(TypedDict):
    """A saving, as results.json holds it."""

    share: float  # of the rival's cost; below 0 for a loss
    interval: list[float] | None  # the ends of its 95% confidence interval
    why_not: str | None  # why there is no interval


def saving(costs: Array, rival_costs: Array) -> Saving | None:
    """Measure a saving from two (objects, days) tables, or give None if the rival costs nothing.

    An object's days are alike, and so are a day's objects. So the variance is that between the
    objects plus that between the days, less that of the single cells, which both include. Days in
    a row may be alike too. The interval is Student's, since the days are often few.
    """
    if (total := rival_costs.sum()) == 0:
        return None
    share, by_objects = float(1 - costs.sum() / total), len(costs) >= _ENOUGH_OBJECTS
    for axis, units in [(1, "objects")] * by_objects + [(0, "stretches of the log")]:
        sizes = (_effective(table.sum(axis=axis)) for table in (rival_costs, costs - rival_costs))
        if min(sizes) < _ENOUGH_UNITS:
            why_not = f"it rests on too few {units} for a confidence interval"
            return Saving(share=share, interval=None, why_not=why_not)
    errors = (costs - (1 - share) * rival_costs) / total
    days, day_freedom = _variance(errors.sum(axis=0), rival_costs.sum(axis=0), in_order=True)
    objects, object_freedom = 0.0, 1.0
    if by_objects:
        objects, object_freedom = _variance(errors.sum(axis=1), rival_costs.sum(axis=1))
    variance = max(days + objects - by_objects * np.square(errors).sum(), days, objects)
    if variance < 1e-18:
        return Saving(share=share, interval=None, why_not="every part of the log gives the same")
    freedom = (days + objects) ** 2 / (days**2 / day_freedom + objects**2 / object_freedom)
    reach = float(stdtrit(min(freedom, 1e6), 0.975) * np.sqrt(variance))
    return Saving(share=share, interval=[share - reach, min(1.0, share + reach)], why_not=None)


def _variance(errors: Array, sizes: Array, in_order: bool = False) -> tuple[float, float]:
    """Estimate the variance of the sum of some units' errors, and give its degrees of freedom."""
    units = min(len(sizes), sizes.sum() ** 2 / np.square(sizes).sum())
    in_a_row = 2 * max(0.0, float(errors[1:] @ errors[:-1])) * in_order
    return float((np.square(errors).sum() + in_a_row) * units / (units - 1)), float(units - 1)


def _effective(values: Array) -> float:
    """Count the equal units that would spread the total as these do (Kish's effective size)."""
    return float(np.abs(values).sum() ** 2 / (np.square(values).sum() or 1))
