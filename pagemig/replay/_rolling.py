"""The rolling protocol for one object: forecast again after each request, and take one step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._schedule import charge
from pagemig.forecast._base import State, spans_and_steps
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path
from pagemig.policies import Forecast, Hedge, Policy
from pagemig.policies._base import stream_of
from pagemig.policies._rules import best_static_site
from pagemig.workload._workload import Stretch

NUMBERS_AT_ONCE = 1 << 20  # of a forecast: the bound on what any stage holds
_BLOCKS = 40


class Rolled(NamedTuple):
    positions: dict[str, Array]  # by policy, as int16
    costs: Array  # blocks of requests × policies × (moving cost, serving cost, moves)
    leaders: Array | None  # whom `hedge` followed at each request
    wrong: int  # one-step forecasts that missed
    checked: int  # and how many there were


def warmed(model: Model, stretch: Stretch) -> State:
    """The forecaster's state before the last request of the stretch's history."""
    if model.forecaster is None:
        return {}
    state = model.forecaster.new_state()
    model.forecaster.warm(state, stretch.requests.cut(0, max(0, stretch.first - 1)))
    return state


def roll(
    model: Model,
    policies: Mapping[str, Policy],
    stretch: Stretch,
    state: State,
    every: int = 1,
) -> Rolled:
    """Run the policies over one stretch, beside the optimum. `state` is from `warmed`."""
    sites, D, requests, start = model.space, model.D, stretch.places, stretch.start
    n, stream = len(requests), stream_of(stretch.name)
    running = {name: policy.start(sites, D, start, stream) for name, policy in policies.items()}
    for policy in running.values():
        policy.warm(stretch.history)
    if model.forecaster is not None:
        model.forecaster.warm(state, stretch.requests.cut(max(0, stretch.first - 1), stretch.first))
    paths = {"opt": discrete_path(sites, requests, D, start)}
    paths |= {name: np.empty(n, np.int64) for name in running}
    hedge = running.get("hedge")
    leaders = np.empty(n, np.int8) if isinstance(hedge, Hedge) else None
    spans, steps = spans_and_steps(model.horizon)
    size, wrong, checked = max(1, NUMBERS_AT_ONCE // (len(steps) * len(sites))), 0, 0
    for first in range(0, n, size):
        chunk = stretch.requests.cut(stretch.first + first, stretch.first + first + size)
        forecast = None
        if model.forecaster is not None:
            at = np.arange(-first % every, len(chunk.places), every)
            forecast = Forecast(model.forecaster.advance(state, chunk, at, steps), spans)
            following = requests[(first + at + 1)[first + at + 1 < n]]
            guesses = forecast.probabilities[: len(following), 0].argmax(axis=1)
            wrong, checked = wrong + int((guesses != following).sum()), checked + len(following)
        for name, policy in running.items():
            paths[name][first : first + size] = policy.step(chunk.places, forecast)
        if leaders is not None and isinstance(hedge, Hedge):
            leaders[first : first + size] = hedge.leaders
    paths["best_static"] = np.full(n, best_static_site(sites.distances, requests, D, start))
    if stretch.reference is not None:
        paths["actual"] = stretch.reference
    costs = np.stack([_by_block(model, stretch, path) for path in paths.values()], axis=1)
    positions = {name: path.astype(np.int16) for name, path in paths.items()}
    return Rolled(positions, costs, leaders, wrong, checked)


def _by_block(model: Model, stretch: Stretch, path: Array) -> Array:
    """The price of consecutive blocks of the stretch, which a bootstrap can then resample."""
    requests = stretch.places
    length, rows = max(4 * model.horizon, len(requests) // _BLOCKS + 1), []
    for first in range(0, len(requests), length):
        block, before = slice(first, first + length), path[first - 1] if first else stretch.start
        paid = charge(model.space, requests[block], path[block], model.D, before)
        rows.append((paid.move_cost, paid.serve_cost, paid.moves))
    return np.array(rows)
