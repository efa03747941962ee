"""Checking that limits can be met, and tuning the policies again under the shared ones."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._limits import UNBORN, Limits
from pagemig.core._prices import CLOSED
from pagemig.core._settings import did_you_mean
from pagemig.core.system._threads import cores
from pagemig.engine.limits._copies import copies_in
from pagemig.engine.limits._fixed import within_slots
from pagemig.engine.limits._settle import overfull
from pagemig.model._model import Model
from pagemig.model._tuning import Tuning
from pagemig.policies import Policy
from pagemig.replay._hindsight import each_alone
from pagemig.replay._results import FleetGrid
from pagemig.replay._rolling import Replay
from pagemig.training._validation import WORTH_IT
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_STEPS = 1_200_000  # objects × periods in a window of tuning
_FEWEST_PERIODS = 48
_MEMORIES = (1.0, 2.0, 4.0, 8.0, 24.0, 72.0, 168.0, 500.0)
_HORIZONS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 96.0)
_HEADROOMS = (0.25, 0.5, 1.0, 2.0)  # each is twice the one before
# A headroom other than 1 is chosen only if it costs less than this share of what 1 costs, since a
# smaller saving is mostly chance.
_WORTH_ANOTHER_HEADROOM = 0.995


def check_can_be_met(limits: Limits, workload: Workload) -> None:
    """Refuse rules for objects that the log lacks, and slots that cannot hold its objects."""
    names = workload.steps.objects.names
    if unknown := sorted(set(limits.objects.names) - set(names)):
        raise InputError(
            f"data.objects names {listed(unknown, 3)}, which the log lacks"
            f"{did_you_mean(unknown[0], names[:10_000])}: correct or drop those rows"
        )
    if not limits.has_slots:
        return
    _, sizes, allowed = limits.objects.terms_for(names)
    living, space = _living(limits, workload), workload.space
    replicas = space.copies.shape[1]
    hint = "" if limits.forget_after else ", or free those of idle objects with forget_after="
    for hosts in (np.ones(len(limits.slots), bool), *np.unique(allowed, axis=0)):
        confined = ~allowed[:, ~hosts].any(axis=1)
        confined &= living[_fullest(living, sizes * confined)]
        needed, room = replicas * sizes[confined].sum(), limits.slots[hosts].sum()
        if needed > room * (1 + 1e-9):
            where = "the hosts" if hosts.all() else listed(np.array(space.hosts.names)[hosts], 4)
            objects = counted(int(confined.sum()), "object") + " with copies" * (replicas > 1)
            raise InputError(
                f"slots cannot be met: {objects} of size {needed:,.12g} in all must fit on "
                f"{where}, with {room:,.12g} slots; raise slots={hint}"
            )
    costs = np.where(allowed[:, space.copies].all(axis=2), 0, CLOSED)
    sizes, copies = sizes * living[_fullest(living, sizes)], copies_in(space, limits, None)
    packed = space.copies[within_slots(costs, costs.argmin(axis=1), sizes, limits.slots, copies)]
    if (too_full := overfull(packed, sizes, limits.slots)).any():
        largest = int(np.where(too_full[packed].any(axis=1), sizes, -1).argmax())
        raise InputError(
            f"slots cannot be met: no packing was found with room for {listed([names[largest]])}, "
            f"of size {sizes[largest]:,.12g}; raise slots=, or allow more hosts"
        )


def _living(limits: Limits, workload: Workload) -> Array:
    """Tell for each period and object whether it has begun, and has not been idle for too long."""
    objects, demand = len(workload.steps.objects.names), workload.demand
    busy, known = (
        column.reshape(-1, objects) for column in (demand.volumes > 0, demand.known_steps())
    )
    living, idle = np.empty(busy.shape, bool), np.full(objects, UNBORN)
    most_idle = limits.idle_periods(workload.space.period.length)
    for period in range(len(busy)):
        living[period] = busy[period] | (idle < most_idle)
        idle = np.where(busy[period], 0, idle + known[period])
    return living


def _fullest(living: Array, sizes: Array) -> int:
    """Find the period in which the living objects take the most slots."""
    return int(np.argmax([sizes[of_period].sum() for of_period in living]))


def with_binding(model: Model, workload: Workload, rules: Tuning) -> Tuning:
    """Note in the tuned `rules` whether any of them, left alone, breaks the model's shared limits.

    That is judged on the later half of all before the test part.
    """
    if model.limits is None or not model.limits.shared:
        return rules
    limits, window = model.limits, _latest(workload, workload.test_start // 2)
    free = replace(model.without_shared_limits(), forecaster=None, tuning=rules)
    policies = {name: free.policy(name) for name in ("hedge", "decay", "timetable")}
    replay, objects = Replay(free, policies, window, threads=cores()), len(window)
    rows = np.array([stretch.rows for stretch in window]).T
    sizes = replay.engine.terms["size"][:objects]
    living = _living(limits, workload).ravel()[rows]
    grid = FleetGrid(
        rows[:, 0], workload.demand.take(rows.ravel()), living, sizes, replay.starts, free.space
    )
    for hosts, _ in replay.run().values():
        loads, slots, moves = grid.usage(hosts.reshape(objects, -1).T)
        too_many = limits.max_moves is not None and moves.max() > limits.max_moves
        if too_many or limits.excess(loads).any() or (slots > limits.slots * (1 + 1e-9)).any():
            return replace(rules, limits_bind=True)
    return replace(rules, limits_bind=False)


def tuned_under_limits(model: Model, workload: Workload) -> Model:
    """Choose `decay`, the headrooms, the hedge's rule and its first leader under shared limits.

    Settings are judged on the later half of all before the test part. The forecast has seen the
    training part, so whether it beats the rule is judged on validation alone.
    """
    price = _Prices(model, _latest(workload, workload.test_start // 2))
    tuning = _with_best_decay(replace(model.tuning, cautious=None, doubts={}), price)
    if model.limits_in_force.has_capacity:
        tuning = replace(tuning, doubts=_best_headrooms(replace(model, tuning=tuning), price))
    names = "fixed", "timetable", "decay", "stay"
    costs = dict(zip(names, price([(name, tuning) for name in names]), strict=True))
    rule = min(("fixed", "timetable", "decay"), key=costs.__getitem__)
    model = replace(model, tuning=replace(tuning, rule=rule))

    window = _latest(workload, workload.train_end)
    totals = _costs(model, model.policies(), window, with_optimum=True)
    trust = model.forecaster is not None and totals["plan"] < totals[rule]
    pays = costs[rule] < WORTH_IT * costs["stay"]
    pays |= trust and totals["plan"] < WORTH_IT * totals["stay"]
    recommended = "hedge" if pays else "stay"
    tuning = replace(model.tuning, trust=trust, recommended=recommended, validation=totals)
    return replace(model, tuning=tuning)


def _latest(workload: Workload, first_row: int) -> list[Stretch]:
    """Take the whole periods from about `first_row` up to the test part, or the latest of them."""
    objects, end = len(workload.steps.objects.names), workload.test_start
    periods = min((end - first_row) // objects, max(_FEWEST_PERIODS, _STEPS // objects))
    return workload.side_by_side(end - max(1, periods) * objects, end)


class _Prices:
    """Prices policies on a window, each with its settings only once."""

    def __init__(self, model: Model, window: list[Stretch]) -> None:
        self._model, self._window = model, window
        self._known: dict[tuple[object, ...], float] = {}

    def __call__(self, asked: list[tuple[str, Tuning]]) -> list[float]:
        """Give the cost of each named policy under the tuning beside it."""
        keys = [
            (
                name,
                tuning.doubts.get(name, 1.0),
                name == "decay" and (tuning.memory, tuning.horizon),
            )
            for name, tuning in asked
        ]
        new = {key: pair for key, pair in zip(keys, asked, strict=True) if key not in self._known}
        policies = {
            str(key): replace(self._model, tuning=tuning).policy(name)
            for key, (name, tuning) in new.items()
        }
        if policies:
            self._known |= zip(
                new, _costs(self._model, policies, self._window).values(), strict=True
            )
        return [self._known[key] for key in keys]


def _with_best_decay(tuning: Tuning, price: _Prices) -> Tuning:
    """Search for the horizon and the memory in turn, from those that were best without limits."""
    best = replace(tuning, memory=tuning.memory or 2.0, horizon=tuning.horizon or 4.0)
    for field, values in (("horizon", _HORIZONS), ("memory", _MEMORIES), ("horizon", _HORIZONS)):
        changes: list[dict[str, Any]] = [{field: value} for value in values]
        options = [best, *(replace(best, **change) for change in changes)]
        best = options[np.argmin(price([("decay", option) for option in options]))]
    return best


def _best_headrooms(model: Model, price: _Prices) -> dict[str, float]:
    """Find for each planning policy how much room it should leave below a capacity.

    The mean error of the loads does not tell. Where it comes from rare spikes that overflow any
    host, room is wasted; where it comes from a forecast that lags, more is needed. The headroom
    stays at 1 unless another is clearly cheaper.
    """
    names = [name for name in model.policies() if name in ("plan", "timetable", "decay")]
    costs: dict[str, dict[float, float]] = {name: {} for name in names}
    best: dict[str, float] = {}
    untried = [(name, headroom) for name in names for headroom in (1.0, 0.5)]
    while untried:
        asked = [(name, replace(model.tuning, doubts={name: room})) for name, room in untried]
        for (name, headroom), cost in zip(untried, price(asked), strict=True):
            costs[name][headroom] = cost * _WORTH_ANOTHER_HEADROOM if headroom == 1 else cost
        best = {name: min(tried, key=tried.__getitem__) for name, tried in costs.items()}
        neighbours = [
            (name, headroom * step) for name, headroom in best.items() for step in (0.5, 2.0)
        ]
        untried = [
            (n, headroom)
            for n, headroom in neighbours
            if headroom in set(_HEADROOMS) - set(costs[n])
        ]
    return best


def _costs(
    model: Model, policies: Mapping[str, Policy], window: list[Stretch], with_optimum: bool = False
) -> dict[str, float]:
    """Price the policies on a window. The optimum is that without the shared limits."""
    replay = Replay(model, policies, window, threads=cores())
    decided = replay.run(label="tuning under the limits")
    costs = {name: float(replay.charge(hosts).cost.sum()) for name, (hosts, _) in decided.items()}
    if with_optimum:
        free = Replay(model.without_shared_limits(), {"stay": model.policy("stay")}, window)
        free.starts = replay.starts
        costs = {"opt": float(free.charge(each_alone(free).optimum).cost.sum())} | costs
    return costs
