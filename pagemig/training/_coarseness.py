"""Noticing a period that is so long that it hides the gain."""

from dataclasses import replace

from pagemig.core._durations import format_duration
from pagemig.core._errors import InputError
from pagemig.core._spaces import Hosts, Period
from pagemig.model._model import Model
from pagemig.policies import Decay
from pagemig.training._rules import decay_settings
from pagemig.training._validation import sampled, total_costs
from pagemig.workload._workload import Workload, prepare

_REQUESTS = 100_000
_NOTICEABLE = 0.9
_MANY_MOVES = 20  # a period with this many times D requests has room for moves of its own


def hidden_gain(
    model: Model, workload: Workload, costs: dict[str, float], folded: bool
) -> list[str]:
    """Warn if a rule on the log's finest steps does much better than the `costs` by periods.

    A log that was `folded`, that is summed while it was read, has no finer steps left to try.
    """
    space, trace = workload.space, workload.trace
    if space.period is None or not costs["stay"] or workload.volume < 2:
        return []
    evaluated = workload.test_demand.volumes.sum()
    if folded and "count" not in trace.columns and workload.volume > _MANY_MOVES * model.D:
        return [
            f"a period of {space.period} holds about {workload.volume / model.D:,.0f} times D "
            "requests, so it may hide a gain: try a shorter period="
        ]
    if trace.period == space.period.length or (trace.counts is not None and trace.period is None):
        return []
    finest = Period(trace.period, offset=space.period.offset) if trace.period else None
    shares = (
        workload.train_end / len(workload.steps),
        (workload.test_start - workload.train_end) / len(workload.steps),
    )
    try:
        fine = prepare(
            trace, Hosts(space, space.origins, space.serve, space.overhead, finest), 0, *shares
        )
    except InputError:  # too many steps to hold
        return []
    fine_model = replace(model, space=fine.space, forecaster=None, horizon=1)
    rules = [Decay(*settings) for settings in decay_settings(model.D, finest and fine.volume)[::3]]
    tried = sampled(fine_model, fine.test, _REQUESTS)
    requests = sum(s.weight * s.part.volumes.sum() for s in tried)
    if not requests:
        return []
    finer = min(total_costs(fine_model, rules, tried, "trying finer steps")) / requests
    coarse = min(costs["hedge"], costs["decay"], costs["stay"]) / evaluated
    if finer >= _NOTICEABLE * coarse:
        return []
    step = f"every {format_duration(trace.period)}" if trace.period else "after every request"
    return [
        f"periods of {space.period} hide part of the gain: deciding {step}, decay costs about "
        f"{1 - finer / coarse:.0%} less; try a shorter period="
    ]
