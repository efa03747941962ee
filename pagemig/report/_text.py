"""An evaluation's summary for the terminal."""

from typing import Any

from pagemig.model._model import Model

# These rows are in the files, but not on the terminal.
_UNPRINTED = {
    "rolling": {"consecutive", "work_function", "dynamic_local_min", "move_to_min", "coin_flip"},
    "upfront": {"tuned_fallback"},
}


def amount(cost: float) -> str:
    """A cost in any unit.

    >>> amount(12345.6), amount(0.01234)
    ('12,346', '0.0123')
    """
    return f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}"


def as_lines(results: dict[str, Any]) -> str:
    lines = [f"{results['data']}, model {results['model']}, D = {results['D']:g}", ""]
    lines[0] += f", by periods of {results['period']}" if results["period"] else ""
    lines.append(f"{'policy':<20}{'cost':>14}{'ratio':>9}{'moves':>9}")
    protocols = [name for name in ("rolling", "upfront") if results[name]]
    for protocol in protocols:
        lines.append(protocol)
        for name, own in results[protocol]["policies"].items():
            if name not in _UNPRINTED[protocol]:
                ratio = "-" if own["ratio"] is None else f"{own['ratio']:.3f}"
                lines.append(f"  {name:<18}{amount(own['cost']):>14}{ratio:>9}{own['moves']:>9,}")
    lines.append("")
    lines += [f"{own}: {remark}" for own in protocols for remark in results["remarks"][own]]
    lines += ["", results["answer"]["headline"], *results["answer"]["sentences"]]
    return "\n".join(lines + [f"Note: {warning}." for warning in results["warnings"]])


def training_lines(model: Model) -> list[str]:
    """What validation made of a model."""
    ratios, lines = model.tuning.ratios, []
    if shown := [
        f"{n} {ratios[n]:.3f}"
        for n in ("hedge", "plan", "timetable", "decay", "stay")
        if n in ratios
    ]:
        lines.append(f"cost over the optimum on validation: {', '.join(shown)}")
    if model.forecaster is not None and ratios and not model.tuning.trust:
        lines.append(
            "on validation the model adds nothing clear (a small saving, or one that may be "
            "luck), so hedge will start on the rule"
        )
    return lines
