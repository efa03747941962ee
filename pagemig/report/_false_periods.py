"""Naming the counts that look false, and finding out whether the answer depends on them."""

from pagemig.core._errors import listed
from pagemig.readers.values._periods import format_time
from pagemig.replay._replay import Comparison, replay
from pagemig.replay._results import Evaluation
from pagemig.report._answer import answer
from pagemig.training._tuning import tune
from pagemig.workload._false_periods import FalsePeriod, false_periods, without
from pagemig.workload._workload import Workload

_NAMED = 3
_SAME_SAVING, _SAME_PART = 0.01, 0.1  # of the baseline's cost, or of the saving itself


def false_period_warnings(evaluation: Evaluation, comparison: Comparison) -> list[str]:
    """Tune and replay again without such counts, if there are any, and say what that changes."""
    workload = evaluation.workload
    if not (periods := false_periods(workload)):
        return []
    named = "; ".join(_described(workload, period) for period in periods[:_NAMED])
    more = f"; and {len(periods) - _NAMED} more" if len(periods) > _NAMED else ""
    repaired = without(workload, periods)
    other = replay(repaired, tune(evaluation.model, repaired), comparison)
    (headline, saved), (other_headline, other_saved) = map(_outcome, (evaluation, other))
    outcome = "the answer is the same with the usual count in its place"
    if headline != other_headline or abs(saved - other_saved) > max(
        _SAME_SAVING, _SAME_PART * saved
    ):
        outcome = (
            f"the answer depends on that: with the usual count in its place, hedge saves "
            f'{other_saved:.1%} and the headline is "{other_headline.rstrip(".")}"'
        )
    return [f"a count looks false ({named}{more}), and {outcome}"]


def _described(workload: Workload, period: FalsePeriod) -> str:
    (codes, names), times = workload.steps.objects, workload.steps.times
    assert times is not None
    return (
        f"{listed([names[codes[period.row]]])} at {format_time(times[period.row])} has "
        f"{period.requests:,.0f} requests, where {period.usual:,.0f} is much"
    )


def _outcome(evaluation: Evaluation) -> tuple[str, float]:
    """Give the headline, and the share of the baseline's cost that the hedge saves."""
    assert evaluation.rolling is not None
    found, totals = answer(evaluation), evaluation.rolling.totals()
    baseline = totals[found["baseline"]]["cost"]
    return found["headline"], 1 - totals["hedge"]["cost"] / baseline if baseline else 0.0
