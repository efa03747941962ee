"""Each trace × each D × each forecaster, under both protocols."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pagemig.core._errors import InputError
from pagemig.core._spaces import Sites
from pagemig.core.system._files import write_text
from pagemig.core.system._progress import progress
from pagemig.core.system._threads import cores
from pagemig.forecast._base import Forecaster
from pagemig.forecast.network._recurrent import Recurrent
from pagemig.replay._replay import Comparison, replay
from pagemig.replay._upfront import Paper
from pagemig.report._tables import write_table
from pagemig.studies._study import Findings
from pagemig.training._fitting import fit
from pagemig.workload._workload import Workload

_RULES = ["stay", "best_static", "westbrook", "decay"]
_UPFRONT = ["q", "stay", "westbrook", "follow", "follow_expected", "robust", "robust_tuned"]


def benchmark_study(
    workloads: Mapping[str, Workload],
    forecasters: Mapping[str, Forecaster | None],
    Ds: list[float],
    seeds: Sequence[int],
    folder: Path,
) -> Findings:
    if not workloads or not all(isinstance(own.space, Sites) for own in workloads.values()):
        raise InputError("the benchmark needs traces over sites: set experiment.bundled=[harbor]")
    if not forecasters or None in forecasters.values():
        raise InputError("the rules always run: list only forecasters in experiment.models")
    cases: list[dict[str, Any]] = [
        {"trace": trace, "D": D, "model": name, "seed": seed}
        for trace, D, (name, forecaster) in product(workloads, Ds, forecasters.items())
        for seed in (seeds if isinstance(forecaster, Recurrent) else seeds[:1])
    ]
    # Processes, because training holds the interpreter's lock for much of its time.
    measured = Parallel(min(cores(), len(cases)), return_as="generator", batch_size=1)(
        delayed(_measure)(workloads[c["trace"]], forecasters[c["model"]], c["D"], c["seed"])
        for c in cases
    )
    rows = []
    with progress("benchmark", len(cases), "model") as bar:
        for case, ratios in zip(cases, measured, strict=True):
            rows.append(case | ratios)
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
    model = fit(workload, forecaster, D, workload.usual_horizon(D), seed)
    summary = replay(workload, model, Comparison(Paper(seed=seed))).summary()
    ratios = {
        prefix + name: np.nan if own["ratio"] is None else own["ratio"]
        for protocol, prefix in (("rolling", ""), ("upfront", "upfront_"))
        for name, own in summary[protocol]["policies"].items()
        if name != "opt"
    }
    return {"trusted": model.tuning.trust, "upfront_q": summary["upfront"]["q"]} | ratios


def _markdown(table: pd.DataFrame, models: list[str]) -> str:
    """Rolling, where a forecaster's column is `hedge`; then upfront, for the first forecaster."""
    first = table[table["model"] == models[0]]
    rolling = {
        name: (first[first["seed"] == first["seed"].min()], name)
        for name in _RULES
        if name in table
    }
    rolling |= {model: (table[table["model"] == model], "hedge") for model in models}
    upfront = {name: (first, f"upfront_{name}") for name in _UPFRONT if f"upfront_{name}" in table}
    return f"{_grid(rolling)}\n\n{_grid(upfront)}"


def _grid(columns: dict[str, tuple[pd.DataFrame, str]]) -> str:
    """A row for each trace and D, with each column's mean ± deviation over the seeds."""
    rows: dict[tuple[str, float], list[str]] = {}
    for table, key in columns.values():
        for (trace, D), ratios in table.groupby(["trace", "D"], sort=False)[key]:
            spread = f" ± {ratios.std():.3f}" if ratios.std() >= 5e-4 else ""
            rows.setdefault((trace, D), [trace, f"{D:g}"]).append(f"{ratios.mean():.3f}{spread}")
    lines = [["trace", "D", *columns], ["---"] + ["--:"] * (len(columns) + 1), *rows.values()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
