"""The rolling protocol for one object: forecast again after each request, and take one step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._prices import volumes
from pagemig.core._schedule import charge
from pagemig.core._spaces import Sites
from pagemig.forecast._base import State
from pagemig.model._model import Model
from pagemig.offline._solve import discrete_path
from pagemig.policies import Forecast, Hedge, Policy
from pagemig.policies._base import stream_of
from pagemig.policies._cooldown import NEVER_MOVED, cooled
from pagemig.policies._mismatch import mismatches, window_rate
from pagemig.policies._rules import best_static_site
from pagemig.policies._spans import spans_and_steps
from pagemig.workload._stretch import Stretch

NUMBERS_AT_ONCE = 1 << 20  # of a forecast: the bound on what any stage holds
_BLOCKS = 40


class Rolled(NamedTuple):
    positions: dict[str, Array]  # by policy, as int16
    costs: Array  # blocks of steps × policies × (moving cost, serving cost, moves)
    leaders: Array | None  # whom `hedge` followed at each step
    errors: Array  # blocks × (requests forecast one step ahead, mismatches, error in their number)
    q_window: float  # the worst share of those mismatches in a window of D requests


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
    paths = {name: np.empty(n, np.int64) for name in running}
    hedge = running.get("hedge")
    leaders = np.empty(n, np.int8) if isinstance(hedge, Hedge) else None
    spans, steps = spans_and_steps(model.horizon, sites.period)
    size, errors = (
        max(1, NUMBERS_AT_ONCE // (len(steps) * max(sites.serve.shape))),
        np.zeros((n, 3)),
    )
    every = every if sites.period is None else 1
    for first in range(0, n, size):
        chunk = stretch.requests.cut(stretch.first + first, stretch.first + first + size)
        forecast = None
        if model.forecaster is not None:
            at = np.arange(-first % every, len(chunk.places), every)
            forecast = Forecast(model.forecaster.advance(state, chunk, at, steps), spans)
            following = (first + at + 1)[first + at + 1 < n]
            guesses = forecast.probabilities[: len(following), 0]
            errors[following] = _errors(sites, requests[following], guesses)
        for name, policy in running.items():
            paths[name][first : first + size] = policy._serving(chunk.places, forecast)
        if leaders is not None and isinstance(hedge, Hedge):
            leaders[first : first + size] = hedge.leaders
    paths = {"opt": discrete_path(sites, requests, D, start)} | {
        name: after_cooldown(model, stretch, path) for name, path in paths.items()
    }
    paths["best_static"] = np.full(n, best_static_site(sites, requests, D, start))
    if stretch.reference is not None:
        paths["actual"] = stretch.reference[stretch.first :]
    length = max(model.horizon * (1 if sites.period else 4), n // _BLOCKS + 1)
    costs = np.stack([_by_block(model, stretch, path, length) for path in paths.values()], axis=1)
    positions = {name: path.astype(np.int16) for name, path in paths.items()}
    sizes, wrong, _ = errors.T
    worst = window_rate(sites, wrong, sizes, requests, 1.0, D)
    return Rolled(positions, costs, leaders, np.add.reduceat(errors, range(0, n, length)), worst)


def after_cooldown(model: Model, stretch: Stretch, path: Array) -> Array:
    if not model.cooldown:
        return path
    if stretch.requests.times is None:
        raise InputError(
            "a cooldown needs times, and the log has none: add them, or set cooldown=0"
        )
    decided = np.ones(len(path), bool)
    if model.space.period is not None:  # nothing moves on an unknown period, cooled down or not
        decided[1:] = ~np.isnan(stretch.places[:-1, 0])
    times = stretch.requests.times[stretch.first :][decided]
    held, _ = cooled(path[decided], times, model.cooldown, stretch.start, NEVER_MOVED)
    return held[decided.cumsum() - 1]


def _errors(sites: Sites, requests: Array, guesses: Array) -> Array:
    sizes = volumes(sites, requests)
    if sites.period is None:
        return np.column_stack([sizes, guesses.argmax(axis=1) != requests, 0 * sizes])
    off = np.nan_to_num(np.abs((guesses - requests).sum(axis=1)))
    return np.column_stack([sizes, mismatches(sites, requests, guesses), off])


def _by_block(model: Model, stretch: Stretch, path: Array, length: int) -> Array:
    """The price of consecutive blocks of the stretch, which a bootstrap can then resample."""
    requests, rows = stretch.places, []
    for first in range(0, len(requests), length):
        block, before = slice(first, first + length), path[first - 1] if first else stretch.start
        paid = charge(model.space, requests[block], path[block], model.D, before)
        rows.append((paid.move_cost, paid.serve_cost, paid.moves))
    return np.array(rows)
