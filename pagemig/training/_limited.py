"""Checking that limits can be met, and tuning the policies again under the shared ones."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pagemig.core._errors import InputError, counted, listed
from pagemig.core._limits import Limits
from pagemig.core._prices import CLOSED
from pagemig.core._settings import did_you_mean
from pagemig.core.system._threads import cores
from pagemig.engine.limits._fixed import within_slots
from pagemig.engine.limits._settle import overfull
from pagemig.model._model import Model
from pagemig.policies import Policy
from pagemig.replay._hindsight import each_alone
from pagemig.replay._rolling import Replay
from pagemig.training._rules import DecaySetting
from pagemig.training._validation import WORTH_IT
from pagemig.workload._stretch import Stretch
from pagemig.workload._workload import Workload

_STEPS = 1_200_000  # objects × periods in a window of tuning
_FEWEST_PERIODS = 48
_MEMORIES = (1.0, 2.0, 4.0, 8.0, 24.0, 72.0, 168.0, 500.0)
_HORIZONS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 96.0)
_DOUBTS = (0.25, 0.5, 1.0, 2.0)  # each is twice the one before
# A doubt other than 1 is chosen only if it costs less than this share of what 1 costs, since a
# smaller saving is mostly chance.
_WORTH_ANOTHER_DOUBT = 0.995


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
    _, sizes, allowed = limits.objects.rules_for(names)
    for hosts in (np.ones(len(limits.slots), bool), *np.unique(allowed, axis=0)):
        confined = ~allowed[:, ~hosts].any(axis=1)
        needed, room = sizes[confined].sum(), limits.slots[hosts].sum()
        if needed > room * (1 + 1e-9):
            where = "the hosts" if hosts.all() else listed(np.array(workload.space.names)[hosts], 4)
            raise InputError(
                f"slots cannot be met: {counted(int(confined.sum()), 'object')} of size "
                f"{needed:,.12g} in all must fit on {where}, with {room:,.12g} slots; raise slots="
            )
    costs = CLOSED * ~allowed
    packed = within_slots(costs, costs.argmin(axis=1), sizes, limits.slots)
    if (too_full := overfull(packed, sizes, limits.slots)).any():
        largest = int(np.where(too_full[packed], sizes, -1).argmax())
        raise InputError(
            f"slots cannot be met: no packing was found with room for {listed([names[largest]])}, "
            f"of size {sizes[largest]:,.12g}; raise slots=, or allow more hosts"
        )


def tuned_under_limits(model: Model, workload: Workload) -> Model:
    """Choose `decay`, the doubts, the hedge's rule and its first leader under shared limits.

    Settings are judged on the later half of all before the test part. The forecast has seen the
    training part, so whether it beats the rule is judged on validation alone.
    """
    window = _latest(workload, workload.test_start // 2)
    decay = _best_decay(model, window)
    tuning = replace(model.tuning, memory=decay.memory, horizon=decay.horizon, cautious=None)
    if model.limits_in_force.has_capacity:
        tuning = replace(tuning, doubts=_best_doubts(replace(model, tuning=tuning), window))
    model = replace(model, tuning=tuning)
    rules = {name: model.policy(name) for name in ("fixed", "timetable", "decay", "stay")}
    costs = _costs(model, rules, window)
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


def _best_decay(model: Model, window: list[Stretch]) -> DecaySetting:
    """Search for the horizon and the memory in turn, from those that were best without limits."""
    best = DecaySetting(model.tuning.memory or 2.0, model.tuning.horizon or 4.0)
    costs: dict[DecaySetting, float] = {}
    for field, values in (("horizon", _HORIZONS), ("memory", _MEMORIES), ("horizon", _HORIZONS)):
        settings = [best, *(best._replace(**{field: value}) for value in values)]
        if untried := [setting for setting in dict.fromkeys(settings) if setting not in costs]:
            tunings = (replace(model.tuning, **setting._asdict()) for setting in untried)
            found = _costs(model, {str(i): t.decay() for i, t in enumerate(tunings)}, window)
            costs |= zip(untried, found.values(), strict=True)
        best = min(costs, key=costs.__getitem__)
    return best


def _best_doubts(model: Model, window: list[Stretch]) -> dict[str, float]:
    """Find for each planning policy how much room it should leave below a capacity.

    The mean error of the loads does not tell. Where it comes from rare spikes that overflow any
    host, room is wasted; where it comes from a forecast that lags, more is needed. The doubt
    stays at 1 unless another is clearly cheaper.
    """
    names = [name for name in model.policies() if name in ("plan", "timetable", "decay")]
    costs: dict[str, dict[float, float]] = {name: {} for name in names}
    best: dict[str, float] = {}
    untried = [(name, doubt) for name in names for doubt in (1.0, 0.5)]
    while untried:
        rivals = {
            str(i): replace(model, tuning=replace(model.tuning, doubts={name: doubt})).policy(name)
            for i, (name, doubt) in enumerate(untried)
        }
        for (name, doubt), cost in zip(
            untried, _costs(model, rivals, window).values(), strict=True
        ):
            costs[name][doubt] = cost * _WORTH_ANOTHER_DOUBT if doubt == 1 else cost
        best = {name: min(tried, key=tried.__getitem__) for name, tried in costs.items()}
        neighbours = [(name, doubt * step) for name, doubt in best.items() for step in (0.5, 2.0)]
        untried = [(n, doubt) for n, doubt in neighbours if doubt in set(_DOUBTS) - set(costs[n])]
    return best


def _costs(
    model: Model, policies: Mapping[str, Policy], window: list[Stretch], with_optimum: bool = False
) -> dict[str, float]:
    """Price the policies on a window. The optimum is that without the shared limits."""
    replay = Replay(model, policies, window, threads=cores())
    decided = replay.run("tuning under the limits")
    costs = {name: float(replay.charge(hosts).cost.sum()) for name, (hosts, _) in decided.items()}
    if with_optimum:
        free = Replay(model.without_shared_limits(), {"stay": model.policy("stay")}, window)
        free.starts = replay.starts
        costs = {"opt": float(free.charge(each_alone(free).optimum).cost.sum())} | costs
    return costs
