"""An evaluation's summary for the terminal."""

from typing import Any

from pagemig.core._errors import counted
from pagemig.model._model import Model
from pagemig.report._terms import meanings

_OF_PAGES = "first_touch", "consecutive"  # printed for a memory trace
# These rows are in the files, but not on the terminal.
_UNPRINTED = {
    "rolling": {*_OF_PAGES, "work_function", "dynamic_local_min", "move_to_min", "coin_flip"},
    "upfront": {"robust_tuned", "tuned_fallback"},
}


def amount(cost: float) -> str:
    """Write a cost in any unit.

    >>> amount(12345.6), amount(0.01234)
    ('12,346', '0.0123')
    """
    return f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}"


def has_shared_limits(summary: dict[str, Any]) -> bool:
    """Tell whether the rolling ratios are over a lower bound, and not over the optimum."""
    return "lower_bound" in (summary["rolling"] or {})


def model_lines(summary: dict[str, Any]) -> list[str]:
    """Say how the model differs from what its name alone would give."""
    lines = []
    if summary["trained_with"]:
        lines.append(
            f"The model was trained with {' '.join(summary['trained_with'])}, not the defaults."
        )
    if summary["retrainings"]:
        times = counted(summary["retrainings"], "time")
        lines.append(
            f"In the test part it learned again {times}, each from what had passed by then."
        )
    return lines


def copies_line(summary: dict[str, Any]) -> str:
    """Say how many copies of an object were priced."""
    if summary["replicas"] is None and "memory" in summary["answer"]:
        return "Each object is a page of memory with one copy, and each request is an access to it."
    if (replicas := summary["replicas"]) is None:
        return "Each object is assumed to have one copy. For a replicated store, set replicas=."
    return (
        f"Each object has {replicas['copies']} copies. A position is one of "
        f"{replicas['layouts']:,} layouts, written leader;follower. A move changes the layout."
    )


def preamble(summary: dict[str, Any]) -> list[str]:
    """Explain what the costs and the ratios are."""
    lines = [
        *model_lines(summary),
        "Costs are those of the test part, the end of the log, on which nothing was chosen.",
        "The competitive ratio is a policy's cost over that of the optimum.",
    ]
    if summary["rolling"]:
        lines.append(copies_line(summary))
        lines.append("The two protocols have different optima, so compare only within each.")
    if has_shared_limits(summary):
        lines.append(
            "Under the limits the optimum is not known. Rolling ratios are over a lower bound on "
            "it, and opt is the best schedule found. Upfront, the shared limits are ignored."
        )
    return lines


def protocol_title(summary: dict[str, Any], protocol: str) -> str:
    """Name and explain "rolling" or "upfront"."""
    step = "period" if summary["period"] else "request"
    if protocol == "rolling":
        return f"rolling: as you would run it, with a fresh decision after each {step}"
    episode = f"episode of {counted(summary['horizon'], step)}"
    if summary["upfront"]["q"] is None:
        return f"upfront: as in the paper, each {episode} by itself"
    return f"upfront: as in the paper, a predicted sequence ŝ is written before each {episode}"


def as_lines(summary: dict[str, Any]) -> str:
    """Lay out the content of results.json: the table, the remarks, and last the answer."""
    title = f"{summary['data']}, model {summary['model']}, D = {summary['D']:g}"
    title += f", by periods of {summary['period']}" if summary["period"] else ""
    lines = [title, *preamble(summary), "", f"{'policy':<20}{'cost':>14}{'ratio':>8}{'moves':>9}"]
    has_forecast = "plan" in (summary["rolling"] or {"policies": ()})["policies"]
    protocols = [name for name in ("rolling", "upfront") if summary[name]]
    for protocol in protocols:
        lines.append(protocol_title(summary, protocol))
        meaning = meanings(has_forecast, protocol == "rolling" and has_shared_limits(summary))
        for name, paid in summary[protocol]["policies"].items():
            if name not in _UNPRINTED[protocol] or (
                name in _OF_PAGES and "memory" in summary["answer"]
            ):
                ratio = "-" if paid["ratio"] is None else f"{paid['ratio']:.3f}"
                figures = f"{amount(paid['cost']):>14}{ratio:>8}{paid['moves']:>9,}"
                lines.append(f"  {name:<18}{figures}  {meaning.get(name, '')}".rstrip())
    lines.append("")
    # The upfront remarks come first, because they explain q.
    lines += [
        f"{name}: {remark}" for name in protocols[::-1] for remark in summary["remarks"][name]
    ]
    lines += [f"hosts: {remark}" for remark in (summary["hosts"] or {"remarks": []})["remarks"]]
    lines += ["", summary["answer"]["headline"], *summary["answer"]["sentences"]]
    return "\n".join(lines + [f"Note: {warning}." for warning in summary["warnings"]])


def training_lines(model: Model) -> list[str]:
    """Say what validation made of a model."""
    ratios, lines = model.tuning.ratios, []
    if shown := [
        f"{name} {ratios[name]:.3f}"
        for name in ("hedge", "plan", "timetable", "decay", "fixed", "stay")
        if name in ratios
    ]:
        lines.append(f"competitive ratios on validation: {', '.join(shown)}")
    if model.forecaster is not None and ratios and not model.tuning.trust:
        lines.append(
            "on validation the model adds nothing clear (a small saving, or one that may be "
            "luck), so hedge will start on the rule"
        )
    return lines
