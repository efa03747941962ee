"""The answer in plain words: the headline, a few sentences that back it, and their figures."""

from typing import Any

from pagemig.core._durations import DAY, WEEK
from pagemig.core._errors import listed
from pagemig.readers.values._periods import format_time
from pagemig.replay._results import Rolling
from pagemig.report._evaluation import Evaluation
from pagemig.report._memory import in_memory_terms, memory_figures, memory_sentences
from pagemig.report._replicas import replica_sentences
from pagemig.report._saving import Saving
from pagemig.report._terms import rival_name
from pagemig.report._text import amount
from pagemig.report._verdict import NO_CLEAR_ANSWER, ONE_MOVE, baseline, headline
from pagemig.workload._false_periods import FalsePeriod
from pagemig.workload._workload import Workload

_RIVALS = "stay", "fixed", "decay", "timetable", "actual"
_RULES = {"decay", "timetable"}
_MODEL_PAYS = 0.01  # the share of the best rule's cost that it must save
_THE_SAME = 5e-4  # a smaller saving would be printed as 0.0%
_LONG_LOG = 8 * WEEK  # the training part then shows each hour of the week four times
_LONG_WITHOUT_TIMES = 1000  # times D requests, for each object
_NAMED = 3
_SAME_SAVING, _SAME_PART = 0.01, 0.1  # of the baseline's cost, or of the saving itself


def answer(evaluation: Evaluation) -> dict[str, Any]:
    """Write the part `answer` of results.json."""
    rolling = evaluation.rolling
    if rolling is None:
        return _answer_in_the_plane(evaluation)
    name, totals = evaluation.model.tuning.recommended, rolling.totals()
    costs = {policy: total["cost"] for policy, total in totals.items()}
    words, still = headline(name, costs), baseline(costs)
    rivals = [rival for rival in _RIVALS if rival in costs and rival != name]
    savings = {rival: evaluation.saving(name, rival) for rival in rivals}
    before, requests = "actual" if "actual" in costs else still, evaluation.requests() or 1
    mean_cost = {
        "before": costs[before] / requests,
        "after": costs[name] / requests,
        "unit": evaluation.model.provenance.unit,
    }
    moves_a_day = _moves_a_day(evaluation, totals[name]["moves"])

    sentences = []
    if words == ONE_MOVE:
        sentences += _comparison("fixed", "stay", evaluation.saving("fixed", "stay"))
    if name == "stay":
        sentences += _comparison("hedge", still, evaluation.saving("hedge", still))
    else:
        sentences += _comparison(name, still, savings[still])
    if "actual" in savings:
        sentences += _comparison(name, "actual", savings["actual"])
    if name != "stay" and words != ONE_MOVE:
        sentences.append(_in_practice(moves_a_day=moves_a_day, **mean_cost))
        sentences += _tail(evaluation, before, name)
    sentences += replica_sentences(evaluation)
    sentences += _over_the_optimum(rolling, name, totals[name]["ratio"])
    if name == "hedge" and "plan" in costs:
        rule = min(costs.keys() & _RULES, key=lambda rule: (costs[rule], rule))
        sentences.append(_what_the_model_adds(rule, savings[rule]))
    if words.startswith(NO_CLEAR_ANSWER):
        sentences.append(_advice_when_unclear(evaluation))
    of_memory = {}
    if evaluation.workload.trace.is_memory:
        of_memory = {"memory": memory_figures(evaluation)}
        words, *sentences = map(in_memory_terms, [words, *sentences])
        sentences += memory_sentences(evaluation, of_memory["memory"])
    return {
        "headline": words,
        "sentences": sentences,
        **of_memory,
        "baseline": still,
        "savings": savings,
        "mean_cost": mean_cost,
        "moves_a_day": moves_a_day,
        "best_moves": evaluation.steps.best_moves("hedge", still),
    }


def _comparison(name: str, rival: str, saved: Saving | None) -> list[str]:
    """Say what a policy saves over a rival, or nothing if the rival costs nothing."""
    if saved is None:
        return []
    subject, share = rival_name(name), saved["share"]
    subject = subject if subject == name else subject.capitalize()
    if abs(share) < _THE_SAME:
        return [f"{subject} costs the same as {rival_name(rival)}."]
    direction = "less" if share > 0 else "more"
    return [
        f"{subject} costs {abs(share):.1%} {direction} than {rival_name(rival)}{_interval(saved)}."
    ]


def _interval(saved: Saving) -> str:
    """Give the confidence interval in brackets, with the sign that the sentence uses."""
    if saved["interval"] is None:
        return f" ({saved['why_not']})"
    sign = 1 if saved["share"] > 0 else -1
    low, high = sorted(round(sign * end, 3) + 0.0 for end in saved["interval"])
    return f" (95% interval: {low:.1%} to {high:.1%})"


def _moves_a_day(evaluation: Evaluation, moves: int) -> float | None:
    """Give the moves of an average object in a day, or None where days have no meaning."""
    workload = evaluation.workload
    times, period = workload.steps.times, workload.space.period
    if times is None or workload.trace.is_memory:
        return None
    last_period = period.length if period and period.timed else 0
    span = int(times[-1] - times[workload.test_start]) + last_period
    return moves / len(workload.test) / (span / DAY) if span else None


def _in_practice(before: float, after: float, unit: str, moves_a_day: float | None) -> str:
    """Say what the saving means for one request, and how often an object moves."""
    change = " → ".join(
        (f"{cost:,.0f} {unit}" if cost >= 1000 else f"{cost:.3g} {unit}").strip()
        for cost in (before, after)
    )
    sentence = f"The mean cost of a request, moves included: {change}"
    if moves_a_day is None:
        return f"{sentence}."
    rate = f"{moves_a_day:,.0f}" if moves_a_day >= 10 else f"{moves_a_day:.2g}"
    return f"{sentence}, with {rate} moves a day for each object."


def _tail(evaluation: Evaluation, before: str, after: str) -> list[str]:
    """Say what becomes of the median and of the dearest requests."""
    was, now = map(evaluation.steps.percentiles, (before, after))
    if was["p50"] is None:
        return []
    p50, p95, p99 = (f"{amount(was[key] or 0)} → {amount(now[key] or 0)}" for key in was)
    unit = f", in {unit}" if (unit := evaluation.model.provenance.unit) else ""
    return [
        f"Serving one request{unit}: the median goes {p50}, the 95th percentile {p95}, and the "
        f"99th {p99}. These leave out the stall of a move."
    ]


def _over_the_optimum(rolling: Rolling, name: str, ratio: float | None) -> list[str]:
    if ratio is None:
        return []
    if rolling.bound is not None:
        return [
            f"The competitive ratio of {rival_name(name)} is at most {ratio:.3f}: it costs "
            f"{ratio - 1:.1%} more than a lower bound for every schedule within the limits."
        ]
    return [
        f"The competitive ratio of {rival_name(name)} is {ratio:.3f}: it costs "
        f"{max(0, ratio - 1):.1%} more than the optimum, which knows every request in advance."
    ]


def _what_the_model_adds(rule: str, saved: Saving | None) -> str:
    if saved is None or saved["share"] < _MODEL_PAYS:
        return (
            f"The model adds little or nothing here over {rival_name(rule)}, which needs no "
            "forecast; model=none is simpler."
        )
    return (
        f"The model pays: hedge costs {saved['share']:.1%} less than the best rule without a "
        f"forecast{_interval(saved)}."
    )


def _advice_when_unclear(evaluation: Evaluation) -> str:
    """Advise a longer log, unless the log is long already."""
    workload = evaluation.workload
    if (times := workload.trace.times) is not None:
        is_long = times[-1] - times[0] >= _LONG_LOG
    else:
        each = workload.demand.volumes.sum() / len(workload.steps.objects.names)
        is_long = each >= _LONG_WITHOUT_TIMES * evaluation.model.D
    if is_long:
        return "The log is long, so take this to mean that the gain is too unsteady to rely on."
    return "Try a longer log before you act."


def _answer_in_the_plane(evaluation: Evaluation) -> dict[str, Any]:
    costs = {name: total["cost"] for name, total in evaluation.upfront.totals().items()}
    name = "follow" if evaluation.upfront.forecast else "westbrook"
    rivals = {
        "opt": "the optimum",
        "westbrook": "the online algorithm (westbrook)",
        "follow_true": "follow given the noise-free path",
    }
    sentences = [
        f"{name} costs {costs[name] / costs[rival]:.3f} times {words}."
        for rival, words in rivals.items()
        if rival != name and costs.get(rival)
    ]
    words = "In the plane only the paper's algorithms run, and no policy is recommended."
    return {"headline": words, "sentences": sentences, "savings": {}}


def false_period_warning(
    periods: list[FalsePeriod], evaluation: Evaluation, other: Evaluation
) -> str:
    """Name the counts, and say how `other`, which has usual ones in their place, differs."""
    named = "; ".join(_described(evaluation.workload, period) for period in periods[:_NAMED])
    more = f"; and {len(periods) - _NAMED} more" if len(periods) > _NAMED else ""
    (headline, saved), (other_headline, other_saved) = map(_outcome, (evaluation, other))
    outcome = "the answer is the same with the usual count in its place"
    if headline != other_headline or abs(saved - other_saved) > max(
        _SAME_SAVING, _SAME_PART * saved
    ):
        outcome = (
            f"the answer depends on that: with the usual count in its place, hedge saves "
            f'{other_saved:.1%} and the headline is "{other_headline.rstrip(".")}"'
        )
    return f"a count looks false ({named}{more}), and {outcome}"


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
