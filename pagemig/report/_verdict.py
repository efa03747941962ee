"""The findings of an evaluation in plain words."""

from typing import Any

import numpy as np

from pagemig.core._arrays import ceil, floor
from pagemig.core._errors import counted
from pagemig.policies._mismatch import window_length
from pagemig.replay._results import Evaluation, Rolling

_RESAMPLES = 2000
_ENOUGH_OBJECTS = 10
_ENOUGH_BLOCKS = 5
_NOTHING_TO_GAIN = 0.98  # the optimum is this close to one fixed site


def saving(rolling: Rolling, name: str, rival: str) -> dict[str, Any] | None:
    """The share of `rival`'s cost that `name` saves, with a 95% bootstrap interval.

    Objects are resampled, or with few of them blocks of consecutive requests.
    """
    many = rolling.owners[-1] + 1 >= _ENOUGH_OBJECTS
    own, other = ((rolling.by_object if many else rolling.of)(policy) for policy in (name, rival))
    if other.sum() == 0:
        return None
    interval = None
    if len(own) >= _ENOUGH_BLOCKS:
        rng = np.random.default_rng(0)
        draws = (rng.integers(len(own), size=len(own)) for _ in range(_RESAMPLES))
        sums = np.array([(own[picked].sum(), other[picked].sum()) for picked in draws])
        sums = sums[sums[:, 1] > 0]
        interval = np.quantile(1 - sums[:, 0] / sums[:, 1], [0.025, 0.975]).tolist()
    return {"share": float(1 - own.sum() / other.sum()), "interval": interval}


def answer(evaluation: Evaluation) -> dict[str, Any]:
    """A headline, the sentences that back it, and the savings that they quote."""
    rolling, tuning = evaluation.rolling, evaluation.model.tuning
    if rolling is None:
        return _answer_in_the_plane(evaluation)
    name, totals, before = tuning.recommended, rolling.totals(), tuning.validation
    rivals = {"stay": "never moving", "decay": "the tuned rule (decay)"}
    rivals |= {"actual": "what really happened"} if "actual" in totals else {}
    savings = {rival: saving(rolling, name, rival) for rival in rivals if rival != name}
    headline = f"Moving pays on this log: use {name}."
    if name == "stay":
        headline = "Moving does not pay on this log: leave each object where it is."
    elif before["opt"] >= _NOTHING_TO_GAIN * before["best_static"]:
        headline = (
            "Moving does not pay on this log, beyond putting each object in the right place once; "
            f"{name} finds that place."
        )
    sentences = [
        f"On the test part {name} costs {_compared(saved)} {rivals[rival]}{_interval(saved)}."
        for rival, saved in savings.items()
        if saved is not None
    ]
    if (ratio := totals[name]["ratio"]) is not None:
        sentences.append(
            f"It costs {ratio - 1:.1%} more than the optimum, which knows every request in advance."
        )
    against = savings["decay" if name == "stay" else "stay"]
    if against is not None and against["share"] < -0.02:
        headline = f"No clear answer: validation chose {name}, but the test part contradicts it."
        sentences.append("Try a longer log before you act.")
    sentences.append("The policy was chosen on the validation part.")
    return {"headline": headline, "sentences": sentences, "savings": savings}


def _compared(saved: dict[str, Any]) -> str:
    share = saved["share"]
    if abs(share) < 5e-4:
        return "the same as"
    return f"{abs(share):.1%} {'less' if share > 0 else 'more'} than"


def _interval(saved: dict[str, Any]) -> str:
    if saved["interval"] is None:
        return " (too few requests for an interval)"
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


def remarks(evaluation: Evaluation, summary: dict[str, Any]) -> dict[str, list[str]]:
    """For each protocol, what its table does not show."""
    return {
        "upfront": _upfront_remarks(evaluation, summary["upfront"]),
        "rolling": _rolling_remarks(summary["rolling"] or {"q": None}) + _audit_remarks(evaluation),
    }


def _upfront_remarks(evaluation: Evaluation, upfront: dict[str, Any]) -> list[str]:
    paper, D, count = evaluation.paper, evaluation.model.D, upfront["episodes"]
    first = f"{counted(count, 'episode')} of {counted(evaluation.model.horizon, 'request')}"
    if free := upfront["episodes_without_ratio"]:
        first += f" ({free:,} with an optimum of 0, so no ratio)"
    if upfront["q"] is None:
        return [first]
    rho = "undefined" if upfront["spearman"] is None else f"{upfront['spearman']:.2f}"
    lines = [
        first,
        f"q = {upfront['q']:.3f}, mean forecast error {upfront['mean_error']:.3g}; "
        f"rank correlation of q and follow's ratio: {rho}",
        f"robust fell back in {upfront['fell_back']:,} of {counted(count, 'episode')}",
    ]
    if upfront["fell_back"]:
        lines[-1] += f", typically at request {upfront['fell_back_median_request']:.0f}"
    window = window_length(paper.eps, D)
    if floor(paper.q * window) < 1:
        needed = ceil(1 / paper.q)
        lines[-1] += f"; one mismatch ends its trust, as its window of {window} is under {needed}"
    if paper.q >= 1 / 24 or paper.tolerance:
        lines.append("the proof for robust covers only q < 1/24 with no tolerance")
    checks = ", ".join(
        f"{name} {own['episodes'] - own['broken']:,} of {own['episodes']:,}"
        for name, own in upfront["bounds"].items()
    )
    met = f"{counted(upfront['met_assumption'], 'episode')} met the assumption"
    met += f" (q_window ≤ {paper.q:g})"
    return [*lines, f"{met}; bounds held where they apply: {checks}"]


def _rolling_remarks(rolling: dict[str, Any]) -> list[str]:
    lines = [] if rolling["q"] is None else [f"q = {rolling['q']:.3f} one step ahead"]
    if shares := rolling.get("hedge_followed"):
        led = ", ".join(f"the {who} {share:.0%}" for who, share in shares.items() if share)
        lines.append(f"hedge followed {led} of the time")
        if rolling["hedge_started_on"] == "rule":
            lines.append(
                "on validation the model added nothing clear, so hedge started on the rule"
            )
    return lines


def _audit_remarks(evaluation: Evaluation) -> list[str]:
    """What the common start charges `actual` for moves that the log does not show."""
    if evaluation.rolling is None or "actual" not in evaluation.rolling.names:
        return []
    workload, model, moves = evaluation.workload, evaluation.model, []
    assert workload.reference is not None
    for stretch in workload.test:
        placed = workload.reference[stretch.rows[0]]
        if placed != stretch.start:
            moves.append(model.D * model.space.distances[stretch.start, placed])
    if not moves:
        return []
    return [
        f"actual includes {counted(len(moves), 'move')} costing {sum(moves):,.6g} from the common "
        "start, an object's last request, to where the log has it"
    ]
