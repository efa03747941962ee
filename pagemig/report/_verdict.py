"""The answer in plain words. The policy is chosen before the test part, and the words on it."""

from typing import Any

from pagemig.core._durations import DAY
from pagemig.replay._results import Evaluation, Rolling
from pagemig.report._savings import saving

_CLEARLY = 0.98  # a cost this far below another counts as less
_ONE_PLACE = 0.9  # and this far for the best site in hindsight, which is partly luck
_NO_RIVALS = {"opt", "best_static", "plan", "hedge"}
_NAMES = {
    "stay": "never moving",
    "decay": "the tuned rule (decay)",
    "timetable": "the timetable",
    "actual": "what really happened",
    "best_static": "the best single site in hindsight",
}


def headline(recommended: str, costs: dict[str, float]) -> str:
    """Words that no policy's cost on the test part contradicts."""
    own, still = costs[recommended], costs["stay"]

    def beats(rival: str) -> str:
        return f"{_NAMES.get(rival, rival)} costs {1 - costs[rival] / own:.0%} less"

    if recommended == "stay":
        best = min(costs.keys() - {"opt", "best_static"}, key=lambda name: (costs[name], name))
        for rival, mark in ((best, _CLEARLY), ("best_static", _ONE_PLACE)):
            if costs[rival] < mark * still:
                return (
                    f"No clear answer: moving paid too little before the test part, but on it "
                    f"{beats(rival)} than never moving."
                )
        return "Moving does not pay on this log: leave each object where it is."
    if own >= 0.995 * still:
        return f"No clear answer: {recommended} paid before the test part, but saves nothing on it."
    best = min(costs.keys() - _NO_RIVALS, key=lambda name: (costs[name], name))
    if costs[best] < _CLEARLY * own:
        return f"Moving pays on this log, but on the test part {beats(best)} than {recommended}."
    if costs["best_static"] < _CLEARLY * own:
        return f"Good placement pays on this log, but {beats('best_static')} than {recommended}."
    if costs["opt"] >= _CLEARLY * costs["best_static"]:
        return (
            f"One move pays on this log: each object has a right place, and {recommended} finds it."
        )
    return f"Moving pays on this log: use {recommended}."


def answer(evaluation: Evaluation) -> dict[str, Any]:
    """A headline, the sentences that back it, and the figures that they quote."""
    rolling, model = evaluation.rolling, evaluation.model
    if rolling is None:
        return _answer_in_the_plane(evaluation)
    name, totals = model.tuning.recommended, rolling.totals()
    words = headline(name, {policy: own["cost"] for policy, own in totals.items()})
    rivals = [own for own in _NAMES if own in totals and own not in (name, "best_static")]
    savings = {rival: saving(rolling, name, rival) for rival in rivals}
    daily, sentences = _in_practice(evaluation, rolling, name)
    sentences += [
        f"On the test part {name} costs {_compared(saved)} {_NAMES[rival]}{_interval(saved)}."
        for rival, saved in savings.items()
        if saved is not None
    ]
    if name == "hedge" and "plan" in totals:
        sentences.append(_what_the_model_adds(totals))
    if (ratio := totals[name]["ratio"]) is not None:
        sentences.append(
            f"It costs {ratio - 1:.1%} more than the optimum, which knows every request in advance."
        )
    if words.startswith("No clear answer"):
        sentences.append("Try a longer log before you act.")
    sentences.append("The policy was chosen without the test part.")
    return {"headline": words, "sentences": sentences, "savings": savings} | daily


def _in_practice(
    evaluation: Evaluation, rolling: Rolling, name: str
) -> tuple[dict[str, Any], list[str]]:
    """The mean cost of a request before and after, and how often an object moves."""
    workload, totals, requests = evaluation.workload, rolling.totals(), evaluation.requests()
    before, after = (
        totals[own]["cost"] / (requests or 1)
        for own in ("actual" if "actual" in totals else "stay", name)
    )
    unit, period, rate = evaluation.model.provenance.unit, workload.space.period, None
    if (times := workload.steps.times) is not None:
        span = int(times[-1] - times[workload.test_start]) + (
            period.length if period and period.timed else 0
        )
        rate = totals[name]["moves"] / len(workload.test) / (span / DAY) if span else None
    figures = {"mean_cost": {"before": before, "after": after, "unit": unit}, "moves_a_day": rate}
    if name == "stay":
        return figures, []
    shown = [
        f"{cost:,.0f} {unit}" if cost >= 1000 else f"{cost:.3g} {unit}" for cost in (before, after)
    ]
    sentence = (
        f"The mean cost of a request, moves included: {' → '.join(own.strip() for own in shown)}"
    )
    if rate is not None:
        sentence += (
            f", with {f'{rate:,.0f}' if rate >= 10 else f'{rate:.2g}'} moves a day for each object"
        )
    return figures, [sentence + "."]


def _what_the_model_adds(totals: dict[str, Any]) -> str:
    rule = min(totals.keys() & {"decay", "timetable"}, key=lambda own: totals[own]["cost"])
    share = 1 - totals["hedge"]["cost"] / totals[rule]["cost"] if totals[rule]["cost"] else 0.0
    if share >= 0.01:
        return f"The model pays: it takes {share:.1%} off the cost of {_NAMES[rule]}."
    return f"The model adds little or nothing here over {_NAMES[rule]}; model=none is simpler."


def _compared(saved: dict[str, Any]) -> str:
    share = saved["share"]
    if abs(share) < 5e-4:
        return "the same as"
    return f"{abs(share):.1%} {'less' if share > 0 else 'more'} than"


def _interval(saved: dict[str, Any]) -> str:
    if abs(saved["share"]) < 5e-4:
        return ""
    if saved["interval"] is None:
        return f" (no interval, as {saved['why_not']})"
    low, high = (round(end, 3) + 0.0 for end in saved["interval"])
    return f" (95% interval of the saving: {low:.1%} to {high:.1%})"


def _answer_in_the_plane(evaluation: Evaluation) -> dict[str, Any]:
    totals = evaluation.upfront.totals()
    name = "follow" if evaluation.upfront.forecast else "westbrook"
    sentences = [
        f"{name} costs {totals[name]['cost'] / totals[rival]['cost']:.3f} times {what}."
        for rival, what in (
            ("opt", "the optimum"),
            ("westbrook", "the online algorithm (westbrook)"),
            ("follow_true", "follow given the noise-free path"),
        )
        if rival != name and rival in totals
    ]
    headline = "In the plane only the upfront protocol runs, and no policy is recommended."
    return {"headline": headline, "sentences": sentences, "savings": {}}
