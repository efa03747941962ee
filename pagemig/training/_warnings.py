"""Warnings that belong beside the headline: of how a log was read, and of too long a period."""

from dataclasses import replace

import numpy as np

from pagemig.core._durations import format_duration
from pagemig.core._errors import InputError
from pagemig.core._layouts import with_period
from pagemig.core._spaces import Period
from pagemig.model._model import Model
from pagemig.policies import Decay
from pagemig.readers.log._assemble import RATE_ADVICE
from pagemig.training._rules import decay_settings
from pagemig.training._validation import sampled, total_costs
from pagemig.workload._workload import Workload, prepare

_REQUESTS = 100_000
_NOTICEABLE = 0.9
_MANY_MOVES = 20  # a period with this many times D requests has room for moves of its own
_WORTH_TELLING = 0.01  # the share of the requests that was left out


def reading_warnings(workload: Workload, D: float, rate_was_set: bool) -> list[str]:
    """List the reader's warnings, what was left out if it is much, and a sign of rates."""
    trace = workload.trace
    doubts = list(trace.warnings)
    if trace.share_left_out > _WORTH_TELLING:
        reasons = "; ".join(f"{lost:,.0f} for {why}" for why, lost in trace.left_out.items())
        doubts.append(f"{trace.share_left_out:.1%} of the requests were left out: {reasons}")
    asked = rate_was_set or any(RATE_ADVICE in doubt for doubt in doubts)
    if trace.counts is not None and trace.period and not asked:
        busiest = workload.demand.volumes.max()
        # Whole counts may well be small. With fractions, a move must take ten such periods to pay.
        paying = D * workload.space.diameter / (workload.space.serve.max() or 1)  # requests
        if busiest < paying / (10 if np.any(trace.counts % 1) else 1000):
            doubts.append(
                f"no object has over {busiest:,.3g} requests in a period, which is tiny beside "
                f"D = {D:g}, so the counts may be requests a second: {RATE_ADVICE}"
            )
    return doubts


def hidden_gain(
    model: Model, workload: Workload, costs: dict[str, float], folded: bool
) -> list[str]:
    """Warn if a rule on the log's finest steps does much better than the `costs` by periods.

    A log that was `folded`, that is summed while it was read, has no finer steps left to try.
    """
    space, trace = workload.space, workload.trace
    if space.period is None or not costs["stay"] or workload.volume < 2 or model.limits:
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
        fine = prepare(trace, with_period(space, finest), 0, *shares)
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
