"""Each trace × each D × each forecaster, under the rolling protocol."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pagemig.core._errors import InputError
from pagemig.core._files import write_text
from pagemig.core._limits import default_horizon
from pagemig.core._progress import progress
from pagemig.core._spaces import Sites
from pagemig.forecast._base import Forecaster
from pagemig.forecast._recurrent import Recurrent
from pagemig.replay._workers import cores
from pagemig.report._tables import write_table
from pagemig.studies._study import Findings
from pagemig.training._fitting import block_costs, fit
from pagemig.workload._workload import Workload

_RULES = ["stay", "best_static", "westbrook", "decay"]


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


def _measure(workload: Workload, forecaster: Forecaster, D: float, seed: int) -> dict[str, float]:
    model = fit(workload, forecaster, D, default_horizon(D), seed)
    costs = block_costs(model, model.policies(seed=seed), workload.test)
    best = costs.pop("opt").sum() or np.nan
    return {"trusted": model.tuning.trust} | {name: own.sum() / best for name, own in costs.items()}


def _markdown(table: pd.DataFrame, models: list[str]) -> str:
    """Cost over the optimum. A forecaster's column is `hedge`, as mean ± deviation over seeds."""
    header = ["trace", "D", *_RULES, *models]
    lines = [header, ["---"] + ["--:"] * (len(header) - 1)]
    for (trace, D), own in table.groupby(["trace", "D"], sort=False):
        cells = [trace, f"{D:g}", *(f"{own[name].iloc[0]:.3f}" for name in _RULES)]
        for model in models:
            ratios = own.loc[own["model"] == model, "hedge"]
            spread = f" ± {ratios.std():.3f}" if len(ratios) > 1 else ""
            cells.append(f"{ratios.mean():.3f}{spread}")
        lines.append(cells)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
