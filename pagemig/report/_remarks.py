"""Sentences on what the two protocols' tables do not show. The terminal omits the details."""

from typing import Any

import numpy as np

from pagemig.core._arrays import floor
from pagemig.core._errors import counted
from pagemig.core._spaces import Hosts
from pagemig.policies import CoinFlip, DynamicLocalMin, MoveToMin, Westbrook
from pagemig.report._evaluation import Evaluation
from pagemig.upfront._lineup import online_name
from pagemig.upfront._q_curve import Curves, as_written
from pagemig.upfront._theorems import PROVEN_Q

_COMPETITIVE = Westbrook, CoinFlip, MoveToMin, DynamicLocalMin
_PROOF_NEEDS = "robust.q < 1/24, no tolerance and a competitive fallback"
_BOUNDS = {
    "eta": "The bound follow ≤ opt + η",
    **{name: f"The paper's bound for {name}" for name in ("follow", "lazy", "robust")},
    "robust_budget": "The bound for robust_budget",
}


def remarks(evaluation: Evaluation, summary: dict[str, Any]) -> dict[str, Any]:
    """Write the parts `remarks` and `details` of results.json from `Evaluation.summary`."""
    upfront, rolling = summary["upfront"], summary["rolling"] or {"q": None}
    return {
        "remarks": {
            "upfront": _upfront(evaluation, upfront),
            "rolling": _rolling(evaluation, rolling),
        },
        "details": {"upfront": _details(evaluation, upfront), "rolling": _windows(rolling)},
    }


def curve_remarks(evaluation: Evaluation, curves: Curves) -> list[str]:
    """Say what the curves of q show, and on which episodes they were measured."""
    curve, worst = curves.random, curves.hostile.max()
    q, ratios, model = curve["q"].to_numpy(), curve["follow"].to_numpy(), as_written(curve)
    below, above = np.flatnonzero(q < model["q"]), np.flatnonzero(q > model["q"])
    # The two ends, the model's own point, and the measured ones halfway to either end.
    shown = {0, len(below), len(q) - 1}
    shown |= {int(side[len(side) // 2]) for side in (below, above) if len(side)}
    by_label = {f"{q[i]:.2g}": i for i in sorted(shown)}

    def points(policy: str) -> str:
        return ", ".join(f"{curve[policy][i]:.3f} at q = {label}" for label, i in by_label.items())

    lines = [
        f"On this log, robust_budget's competitive ratio is {points('robust_budget')}.",
        f"Under hostile errors it is at worst {worst['robust_budget']:.3f}, beside "
        f"{worst['robust']:.3f} for robust and {worst['follow']:.3f} for follow.",
        f"With random errors, follow's competitive ratio is {points('follow')}.",
    ]

    rival = min(("stay", online_name(evaluation.model.space)), key=model.get)
    beside = f"{rival}, which needs no forecast"
    dearer = np.flatnonzero(ratios > model[rival] + 1e-9)
    if not len(dearer):
        lines.append(f"At no q that was tried does follow cost more than {beside}.")
    elif dearer[0] > 0:
        around = slice(dearer[0] - 1, dearer[0] + 1)
        crossing = np.interp(model[rival], ratios[around], q[around])
        lines.append(f"Above q ≈ {crossing:.2g} it begins to cost more than {beside}.")

    used, episodes = len(evaluation.upfront.sample), evaluation.upfront
    if used < len(episodes.episodes):
        lines.append(
            f"The curve is from a weighted sample of {used:,} of the {len(episodes.episodes):,} "
            "episodes, so its figures differ a little from those for all of them."
        )
    return lines


def _upfront(evaluation: Evaluation, upfront: dict[str, Any]) -> list[str]:
    if upfront["q"] is None:
        return []
    policies = upfront["policies"]
    lines = [f"The mismatch rate q, the share of requests that ŝ has wrong, is {upfront['q']:.3f}."]
    if upfront["given"]:
        lines.append("ŝ is the one that predictions= gave.")
    elif evaluation.model.tuning.caution == 1:
        lines.append(
            "On validation the model did not clearly beat staying, so ŝ repeats the last request. "
            "s_hat=likeliest uses the forecast all the same."
        )
    if policies["follow"]["ratio"] is not None:
        perfect = policies["opt_dp" if "opt_dp" in policies else "opt"]  # `follow`, given s itself
        saved = 1 - perfect["cost"] / policies["follow"]["cost"]
        lines.append(
            f"A perfect forecast would take follow's competitive ratio from "
            f"{policies['follow']['ratio']:.3f} to {perfect['ratio']:.3f}, and so "
            + (f"save {saved:.1%} of its cost." if saved > 5e-4 else "save next to nothing.")
        )
    lines += [*_robusts(evaluation, upfront), _robusts_bound(evaluation, upfront["bounds"])]
    broken = [_BOUNDS[name] for name, bound in upfront["bounds"].items() if bound["broken"]]
    return lines + [f"{bound} does not hold, which is a fault in pagemig." for bound in broken]


def _robusts(evaluation: Evaluation, upfront: dict[str, Any]) -> list[str]:
    """Say what the two Robusts paid, and why the paper's gave ŝ up."""
    lineup, model = evaluation.lineup, evaluation.model
    ratios = {name: paid["ratio"] for name, paid in upfront["policies"].items()}
    if ratios["robust"] is None:
        return []
    fallback, lines = lineup.fallback_name(model.space), []
    if not lineup.has_own("robust_budget"):
        lines.append(
            f"robust_budget has a ratio of {ratios['robust_budget']:.3f}. Whatever ŝ is, it pays "
            f"at most what {fallback} does plus {lineup.paper.budget:g} times the optimum"
            + (", and one period's cost." if model.space.period else ".")
        )
    lines.append(_gave_up("robust", upfront["fell_back"], upfront))
    if upfront["fell_back"]:
        window, q = _window(evaluation), lineup.paper.q
        run = f"{counted(window, 'request')} in a row"
        why = f"robust gives up ŝ once over {q * 100:.3g}% of any {run} are mismatches"
        if not model.space.period and floor(q * window) < 1:
            why = f"A single mismatch makes robust give up ŝ, as it is over {q * 100:.3g}% of {run}"
        lines.append(f"{why}. For the rest of the episode it runs {fallback}.")
    return lines


def _gave_up(policy: str, episodes: int, upfront: dict[str, Any]) -> str:
    return (
        f"{policy} has a ratio of {upfront['policies'][policy]['ratio']:.3f}, and gave up ŝ in "
        f"{episodes:,} of {counted(upfront['episodes'], 'episode')}."
    )


def _robusts_bound(evaluation: Evaluation, bounds: dict[str, dict[str, int]]) -> str:
    """Say whether the paper's bound for `robust` applies on this log, and whether it held."""
    paper = evaluation.lineup.paper
    if isinstance(evaluation.model.space, Hosts):
        return (
            "The paper's bound for robust does not apply here: it is for single requests, with a "
            "host at every site and no cost but distance."
        )
    if not _proof_covers(evaluation, paper.q, paper.tolerance, paper.fallback):
        return (
            f"The paper's proof does not cover robust with these settings: it needs {_PROOF_NEEDS}."
        )
    window = counted(_window(evaluation), "request")
    applies, broken = bounds["robust"]["episodes"], bounds["robust"]["broken"]
    outcome = (
        f"Leaving out episodes that cost nothing, that is so in {applies:,}, and the bound held in "
        f"{applies - broken:,}."
        if applies
        else "That is so in no episode, or only where everything costs 0."
    )
    return (
        f"The paper's bound for robust needs q ≤ {paper.q:g} in every {window} in a row. {outcome}"
    )


def _window(evaluation: Evaluation, eps: float | None = None) -> int:
    """Count the requests over which `Robust` counts mismatches, by default with `robust.eps`."""
    return max(1, floor((eps or evaluation.lineup.paper.eps) * evaluation.model.D))


def _proof_covers(evaluation: Evaluation, q: float, tolerance: float, fallback: object) -> bool:
    """Tell whether the paper's proof covers `Robust` with these settings on this log."""
    named = fallback in (None, "westbrook", "dynamic_local_min")
    competitive = named or type(fallback) in _COMPETITIVE
    papers_case = not isinstance(evaluation.model.space, Hosts)
    return papers_case and q < PROVEN_Q and not tolerance and competitive


def _details(evaluation: Evaluation, upfront: dict[str, Any]) -> list[str]:
    model, paper, lines = evaluation.model, evaluation.lineup.paper, []
    if free := upfront["episodes_without_ratio"]:
        lines.append(f"In {counted(free, 'episode')} the optimum costs 0, so there is no ratio.")
    if upfront["q"] is None:
        return lines
    if model.space.period:
        off = upfront["volume_error"]
        lines.append(
            f"q compares only the origins' shares. The total of a period is off by {off:.1%}."
        )
    else:
        lines.append(f"ŝ is off by a distance of {upfront['mean_error']:.3g} on average.")
    lines.append(
        f"{counted(upfront['met_assumption'], 'episode')} with a ratio met the paper's assumption, "
        f"q ≤ {paper.q:g} in every {counted(_window(evaluation), 'request')} in a row. Over all "
        f"episodes, the highest q in such a window is {upfront['q_window']:.3f}."
    )
    if tuned := model.tuning.robust:
        if upfront["policies"]["robust_tuned"]["ratio"] is not None:
            lines.append(_gave_up("robust_tuned", upfront["tuned_fell_back"], upfront))
        covered = _proof_covers(evaluation, tuned["q"], tuned["tolerance"], tuned["fallback"])
        lines.append(
            f"robust_tuned gives up ŝ once over {tuned['q']:.0%} of the last "
            f"{counted(_window(evaluation, tuned['eps']), 'request')} were "
            + (f"off by more than {tuned['tolerance']:.3g}" if tuned["tolerance"] else "wrong")
            + f", and then runs {tuned['fallback']}. "
            + f"The paper's proof {'covers' if covered else 'does not cover'} that."
        )
    lines.append(f"follow's ratio has a rank correlation with q of {_rho(upfront['spearman'])}.")
    if "eta" in upfront["bounds"]:
        lines.append(f"With η divided by the optimum, it is {_rho(upfront['spearman_eta'])}.")
    lines += [
        f"{_BOUNDS[name]} held in {bound['episodes'] - bound['broken']:,} of the "
        f"{counted(bound['episodes'], 'episode')} in which it could have failed."
        for name, bound in upfront["bounds"].items()
        if bound["episodes"]
    ]
    listed = len(evaluation.upfront.listed)
    if listed < upfront["episodes"]:
        lines.append(f"predictions.csv has a sample of {counted(listed, 'episode')}.")
    return lines


def _rolling(evaluation: Evaluation, rolling: dict[str, Any]) -> list[str]:
    lines = []
    if rolling["q"] is not None:
        step = evaluation.workload.demand.step_name
        lines.append(f"One {step} ahead, the forecast has q = {rolling['q']:.3f}.")
    if "volume_error" in rolling:
        lines.append(
            f"Over the worst D requests in a row, q is {rolling['q_window']:.3f}. The volume is "
            f"off by {rolling['volume_error']:.1%}."
        )
    if "hedge_followed" in rolling:
        leaders = {
            "plan": "the forecast",
            "rule": f"the rule ({evaluation.model.tuning.rule})",
            "guard": "its guard",
        }
        shares = rolling["hedge_followed"].items()
        if led := ", ".join(f"{leaders[leader]} {share:.0%}" for leader, share in shares if share):
            lines.append(f"hedge followed {led} of the time.")
        if rolling["hedge_started_on"] == "rule" and "plan" in rolling["policies"]:
            lines.append(
                "On validation the model added nothing clear, so hedge started on the rule."
            )
    return lines


def _windows(rolling: dict[str, Any]) -> list[str]:
    if rolling["q"] is None:
        return []
    each = " and ".join(f"{_rho(rho)} for {name}" for name, rho in rolling["spearman"].items())
    return [f"Over windows of the test part, the rank correlation of q and the ratio is {each}."]


def _rho(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.2f}"
