"""The paper's explicit bounds, for a worst share q of mismatches in a window, and the bound η."""

import numpy as np
import pandas as pd

from pagemig.core._arrays import Array, ceil
from pagemig.core._prices import cost_rows
from pagemig.core._schedule import NO_COST
from pagemig.core._spaces import Hosts, Sites, Space
from pagemig.core.demand._demand import Demand

PROVEN_Q = 1 / 24  # the proof for `robust` needs a q below this
_SLACK = 1e-9  # for rounding


def follow_bound(q: Array) -> Array:
    """Bound the ratio of `follow` on a uniform metric, with windows of D. NaN is no bound."""
    return _quotient(4 * np.asarray(q, float))


def lazy_bound(q: Array, eps: float) -> Array:
    """Bound the ratio of `lazy` on any metric, with windows of εD. NaN is no bound."""
    return (1 + eps) * _quotient(2 * np.asarray(q, float))


def delay_bound(q: float, D: float) -> float:
    """Bound the cost of `robust` over that of `follow`, while it keeps its trust in ŝ."""
    return 1 + ceil(6 * q * D) / D


def eta(sites: Sites, requests: Demand, predicted: Demand) -> float:
    """Give the most by which `follow` can exceed the optimum, on any hosts and for any ŝ.

    Two schedules differ in their true costs by at most this more than in their predicted ones, and
    `follow` is the cheapest in those.
    """
    true, forecast = (
        np.take(*demand.costs(sites.serve), axis=0) for demand in (requests, predicted)
    )
    return float(np.ptp(true - forecast, axis=1).sum())


def period_spread(sites: Sites, counts: Array) -> float:
    """Give the most by which one of these periods costs more at one host than at another."""
    return float(np.ptp(cost_rows(counts, sites.serve), axis=1).max())


def _quotient(x: Array) -> Array:
    """Give (1 + x) / (1 − x), or NaN from x = 1 on."""
    return (1 + x) / np.where(x < 1, 1 - x, np.nan)


def check_bounds(
    episodes: pd.DataFrame,
    space: Space,
    D: float,
    q: float,
    lazy_eps: float,
    budgeted: pd.Series | None = None,
) -> dict[str, dict[str, int]]:
    """Count for each bound the episodes in which it could have failed, and those in which it did.

    That leaves out those to which it does not apply, and those in which neither the policy nor the
    optimum pays anything. `budgeted` is the most that `robust_budget` may cost in each episode.
    """
    limits = {"eta": episodes["opt"] + episodes["eta"]} if isinstance(space, Sites) else {}
    if not isinstance(space, Hosts):  # the paper's own bounds need the paper's case
        trusting = episodes["fell_back_at"].isna()
        limits["lazy"] = lazy_bound(episodes["q_window_lazy"], lazy_eps) * episodes["opt"]
        limits["robust"] = (delay_bound(q, D) * episodes["follow"]).where(trusting)
        if isinstance(space, Sites) and space.is_uniform:
            limits["follow"] = follow_bound(episodes["q_window_D"]) * episodes["opt"]
    if budgeted is not None:
        limits["robust_budget"] = budgeted
    costs = episodes.assign(eta=episodes["follow"])
    return {
        name: {
            "episodes": int((limit.notna() & (costs[name] + costs["opt"] > NO_COST)).sum()),
            "broken": int((costs[name] > limit * (1 + _SLACK) + _SLACK).sum()),
        }
        for name, limit in limits.items()
    }
