"""The benchmark: each trace × each D × each forecaster, under both protocols."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites
from pagemig.core.system._files import write_text
from pagemig.core.system._progress import progress
from pagemig.core.system._threads import cores
from pagemig.forecast._base import Forecaster
from pagemig.forecast.network._neural import Neural
from pagemig.pipeline import backtest, fit
from pagemig.report._tables import write_table
from pagemig.studies._study import Findings
from pagemig.upfront._lineup import Lineup, Paper
from pagemig.workload._workload import Workload

_RULES = ["stay", "fixed", "best_static", "westbrook", "decay"]
_UPFRONT = ["q", "stay", "westbrook", "follow", "follow_expected", "robust", "robust_tuned"]
_UPFRONT += ["robust_budget"]


class _Case(NamedTuple):
    """One model to train and replay. The fields are the first columns of benchmark.csv."""

    trace: str
    D: float
    model: str
    seed: int


def benchmark_study(
    workloads: Mapping[str, Workload],
    forecasters: Mapping[str, Forecaster | None],
    Ds: list[float],
    seeds: Sequence[int],
    folder: Path,
) -> Findings:
    """Train and replay every combination, and write benchmark.csv and benchmark.md to `folder`.

    Args:
        workloads: The traces, by name.
        forecasters: By name. Only the networks are run with more than the first seed.
        Ds: The costs of a move, over its distance.
        seeds: Of training and of the randomized policies.
        folder: It must exist.

    Raises:
        InputError: A trace is in the plane, or a forecaster is None, or there is none of either.
    """
    if not workloads or not all(isinstance(each.space, Sites) for each in workloads.values()):
        raise InputError("the benchmark needs traces over sites: set experiment.bundled=[harbor]")
    if not forecasters or None in forecasters.values():
        raise InputError("the rules always run: list only forecasters in experiment.models")
    cases = [
        _Case(trace, D, name, seed)
        for trace, D, (name, forecaster) in product(workloads, Ds, forecasters.items())
        for seed in (seeds if isinstance(forecaster, Neural) else seeds[:1])
    ]
    # Processes, because training holds the interpreter's lock for much of its time.
    measured = Parallel(min(cores(), len(cases)), return_as="generator", batch_size=1)(
        delayed(_measure)(workloads[case.trace], forecasters[case.model], case.D, case.seed)
        for case in cases
    )
    rows = []
    with progress("benchmark", len(cases), "model") as bar:
        for case, ratios in zip(cases, measured, strict=True):
            rows.append(case._asdict() | ratios)
            write_table(pd.DataFrame(rows), folder / "benchmark.csv")  # an interruption keeps these
            bar.update()
    table = pd.DataFrame(rows)
    text = _markdown(table, list(forecasters))
    write_text(folder / "benchmark.md", text + "\n")
    gains = (table["hedge"] / table["decay"]).groupby([table["model"], table["trace"], table["D"]])
    worst = gains.mean().groupby("model").max().to_dict()
    files = [folder / "benchmark.csv", folder / "benchmark.md"]
    return Findings(text, {"worst_hedge_over_decay": worst}, files)


def _measure(workload: Workload, forecaster: Forecaster, D: float, seed: int) -> dict[str, Any]:
    """Train one model, and give each policy's ratio. Upfront ones have the prefix `upfront_`."""
    model = fit(workload, forecaster, D, workload.usual_horizon(D), seed)
    summary = backtest(workload, model, Lineup(Paper(seed=seed))).summary()
    ratios = {
        prefix + name: np.nan if totals["ratio"] is None else totals["ratio"]
        for protocol, prefix in (("rolling", ""), ("upfront", "upfront_"))
        for name, totals in summary[protocol]["policies"].items()
        if name != "opt"
    }
    return {"trusted": model.tuning.trust, "upfront_q": summary["upfront"]["q"]} | ratios


def _markdown(table: pd.DataFrame, models: list[str]) -> str:
    """Write the rolling table, with `hedge` under each forecaster, and the first's upfront one."""
    first_model = table[table["model"] == models[0]]
    first_seed = first_model[first_model["seed"] == first_model["seed"].min()]
    runs = table.set_index(["trace", "D"])
    rolling = {name: runs[name].iloc[first_seed.index] for name in _RULES if name in table}
    rolling |= {model: runs.loc[runs["model"] == model, "hedge"] for model in models}
    upfront = {
        name: runs[f"upfront_{name}"].iloc[first_model.index]
        for name in _UPFRONT
        if f"upfront_{name}" in table
    }
    return f"{_grid(rolling)}\n\n{_grid(upfront)}"


def _grid(columns: dict[str, pd.Series]) -> str:
    """Write a row for each trace and D, with each column's mean ± deviation over the seeds."""
    rows: dict[tuple[str, float], list[str]] = {}
    for column in columns.values():
        for (trace, D), ratios in column.groupby(["trace", "D"], sort=False):
            spread = f" ± {ratios.std():.3f}" if ratios.std() >= 5e-4 else ""
            rows.setdefault((trace, D), [trace, f"{D:g}"]).append(f"{ratios.mean():.3f}{spread}")
    lines = [["trace", "D", *columns], ["---"] + ["--:"] * (len(columns) + 1), *rows.values()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
