"""What the tables of the two protocols do not show. The terminal prints only the main remarks."""

from typing import Any

from pagemig.core._arrays import ceil, floor
from pagemig.core._errors import counted
from pagemig.core._spaces import Hosts
from pagemig.policies import CoinFlip, DynamicLocalMin, MoveToMin, Westbrook
from pagemig.replay._results import Evaluation

_COMPETITIVE = Westbrook, CoinFlip, MoveToMin, DynamicLocalMin
_BOUNDS = {"eta": "follow ≤ opt + η"} | {
    n: f"the paper's bound for {n}" for n in ("follow", "lazy", "robust")
}


def remarks(evaluation: Evaluation, summary: dict[str, Any]) -> dict[str, Any]:
    upfront, rolling = summary["upfront"], summary["rolling"] or {"q": None}
    return {
        "remarks": {
            "upfront": _upfront(evaluation, upfront),
            "rolling": _rolling(evaluation, rolling),
        },
        "details": {"upfront": _details(evaluation, upfront), "rolling": _windows(rolling)},
    }


def _rho(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.2f}"


def _upfront(evaluation: Evaluation, upfront: dict[str, Any]) -> list[str]:
    model, paper, count = evaluation.model, evaluation.paper, upfront["episodes"]
    step = evaluation.workload.demand.step_name
    first = f"{counted(count, 'episode')} of {counted(model.horizon, step)}"
    if upfront["q"] is None:
        return [first]
    rho = _rho(upfront["spearman"])
    first += f"; q = {upfront['q']:.3f}, rank correlation with follow's ratio {rho}"
    second = f"robust fell back in {upfront['fell_back']:,} episodes"
    tuned = "robust_tuned" in upfront["policies"]
    if tuned:
        second += f", robust_tuned in {upfront['tuned_fell_back']:,}"
    settings = {"robust": paper._asdict()} | (
        {"robust_tuned": model.tuning.robust} if tuned else {}
    )
    covered = [name for name, own in settings.items() if _covered(evaluation, own)]
    proof = " and ".join(covered) + " only" * (len(covered) < len(settings))
    proof = proof if covered else "neither" if tuned else "other settings"
    second += f"; the paper's proof covers {proof}"
    lines = [first, second]
    if model.tuning.caution == 1:
        lines.append(
            "on validation the model did not clearly beat staying, so ŝ repeats the last request"
        )
    broken = [_BOUNDS[name] for name, own in upfront["bounds"].items() if own["broken"]]
    return lines + [f"{name} does not hold, which is a fault in pagemig" for name in broken]


def _covered(evaluation: Evaluation, settings: dict[str, Any]) -> bool:
    """The proof needs the paper's case, q < 1/24, no tolerance "
    "and a competitive fallback."""
    fallback = settings["fallback"]
    competitive = (
        fallback in (None, "westbrook", "dynamic_local_min") or type(fallback) in _COMPETITIVE
    )
    exact = settings["q"] < 1 / 24 and not settings["tolerance"]
    return exact and competitive and not isinstance(evaluation.model.space, Hosts)


def _details(evaluation: Evaluation, upfront: dict[str, Any]) -> list[str]:
    model, paper, lines = evaluation.model, evaluation.paper, []
    if free := upfront["episodes_without_ratio"]:
        lines.append(f"{counted(free, 'episode')} with an optimum of 0, and so with no ratio")
    if upfront["q"] is None:
        return lines
    if model.space.period:
        lines.append(
            f"q cannot see a wrong volume: ŝ is off by {upfront['volume_error']:.1%} a period"
        )
    else:
        lines.append(f"ŝ is off by a distance of {upfront['mean_error']:.3g} on average")
    lines.append(
        f"{counted(upfront['met_assumption'], 'episode')} met the paper's assumption, "
        f"q ≤ {paper.q:g} in every window; the worst has {upfront['q_window']:.3f}"
    )
    window = max(1, floor(paper.eps * model.D))
    if not model.space.period and floor(paper.q * window) < 1:
        lines.append(
            f"one mismatch ends robust's trust, as its window of {window} is "
            f"under {ceil(1 / paper.q)}"
        )
    if model.tuning.robust:
        lines.append(
            "robust_tuned has q = {q:g}, ε = {eps:g}, a tolerance of {tolerance:.3g} "
            "and the fallback {fallback}".format(**model.tuning.robust)
        )
    lines.append(
        "the proof for robust needs single requests, q < 1/24, no tolerance "
        "and a competitive fallback"
    )
    if "eta" in upfront["bounds"]:
        lines.append(
            f"rank correlation of η/opt and follow's ratio: {_rho(upfront['spearman_eta'])}"
        )
    return lines + [
        f"{_BOUNDS[name]} held in {own['episodes'] - own['broken']:,} of the "
        f"{own['episodes']:,} episodes to which it applies"
        for name, own in upfront["bounds"].items()
        if own["episodes"]
    ]


def _rolling(evaluation: Evaluation, rolling: dict[str, Any]) -> list[str]:
    lines = [] if rolling["q"] is None else [f"q = {rolling['q']:.3f} one step ahead"]
    if "volume_error" in rolling:
        lines[0] += (
            f" ({rolling['q_window']:.3f} in the worst window); "
            f"the volume is off by {rolling['volume_error']:.1%}"
        )
    if shares := rolling.get("hedge_followed"):
        names = {"rule": f"the rule ({evaluation.model.tuning.rule})"}
        led = ", ".join(
            f"{names.get(who, f'the {who}')} {share:.0%}" for who, share in shares.items() if share
        )
        lines.append(f"hedge followed {led} of the time")
        if rolling["hedge_started_on"] == "rule" and "plan" in rolling["policies"]:
            lines.append(
                "on validation the model added nothing clear, so hedge started on the rule"
            )
    return lines


def _windows(rolling: dict[str, Any]) -> list[str]:
    if rolling["q"] is None:
        return []
    each = ", ".join(f"{name} {_rho(rho)}" for name, rho in rolling["spearman"].items())
    return [f"rank correlation of q and the ratio over windows: {each}"]
