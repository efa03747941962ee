"""The paper's experiments: Predict, Opt and Online on a line and on a Brownian path."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pagemig.core._spaces import Plane
from pagemig.core.system._progress import progress
from pagemig.core.system._threads import cores
from pagemig.policies import Follow, Westbrook
from pagemig.policies._base import simulate
from pagemig.policies._randomized import westbrook_expected_cost
from pagemig.replay._upfront import Episode, play
from pagemig.report._canvas import COLOURS, canvas
from pagemig.report._tables import write_table
from pagemig.studies._study import Findings
from pagemig.workload._plane_processes import PROCESSES, brownian

_LINES = {
    "westbrook": ("Online (westbrook), ± the deviation of its runs", COLOURS["westbrook"], "s-"),
    "follow": ("Predict (follow)", COLOURS["follow"], "o-"),
    "opt_dp": ("Opt over the request points (opt_dp)", COLOURS["faint"], "--"),
    "opt": ("the true optimum (opt)", COLOURS["opt"], ".-"),
}


class Grid(NamedTuple):
    Ds: list[float]
    at_sigmas: list[float]
    sigmas: list[float]
    at_Ds: list[float]


def paper_study(grid: Grid, n: int, instances: int, runs: int, seed: int, folder: Path) -> Findings:
    points = sorted({*product(grid.Ds, grid.at_sigmas), *product(grid.at_Ds, grid.sigmas)})
    cases = list(product(PROCESSES, points, range(instances)))

    def measure(case: tuple[str, tuple[float, float], int]) -> dict[str, object]:
        name, (D, sigma), instance = case
        predicted, actual = PROCESSES[name](n, sigma, np.random.default_rng([seed, instance]))
        plane, origin = Plane(), np.zeros(2)
        paid, _ = play(
            plane, D, Episode(0, origin, actual, predicted), {"follow": Follow(predicted)}
        )
        seeds = range(
            (seed * instances + instance) * runs, (seed * instances + instance + 1) * runs
        )
        online = [simulate(Westbrook(own), plane, actual, D).cost for own in seeds]
        return {
            "data": name,
            "D": D,
            "sigma": sigma,
            **{policy: schedule.cost for policy, schedule in paid.items()},
            "westbrook": np.mean(online),
            "westbrook_deviation": np.std(online),
            "westbrook_exact": westbrook_expected_cost(plane, actual, D, origin),
        }

    rows = []
    with ThreadPoolExecutor(cores()) as pool, progress("solving", len(cases), "instance") as bar:
        for row in pool.map(measure, cases):
            rows.append(row)
            bar.update()
    each = pd.DataFrame(rows)
    table = each.groupby(["data", "D", "sigma"], as_index=False, sort=False).mean()
    write_table(table, folder / "paper.csv")
    files = [_panels(table[table["data"] == n], grid, folder / f"{n}.png") for n in PROCESSES]
    files += [_example(seed, folder / "brownian_path.png"), folder / "paper.csv"]
    metrics = {
        "lowest_ratio": float(
            each[["opt_dp", "follow", "westbrook"]].div(each["opt"], axis=0).min(axis=None)
        ),
        "highest_follow_ratio": float((table["follow"] / table["opt"]).max()),
        "highest_follow_over_westbrook": float((table["follow"] / table["westbrook"]).max()),
        "highest_westbrook_deviation": float(
            (table["westbrook_deviation"] / table["westbrook"]).max()
        ),
    }
    corners = table[table["D"].isin(grid.at_Ds) & table["sigma"].isin(grid.at_sigmas)]
    text = corners.to_string(index=False, float_format="{:,.1f}".format)
    summary = [f"{name.replace('_', ' ')}: {value:.4f}" for name, value in metrics.items()]
    return Findings("\n".join([text, "", *summary]), metrics, files)


def _panels(table: pd.DataFrame, grid: Grid, path: Path) -> Path:
    rows = [("sigma", grid.at_sigmas, "D", grid.Ds), ("D", grid.at_Ds, "sigma", grid.sigmas)]
    columns, symbol = max(len(grid.at_sigmas), len(grid.at_Ds)), {"D": "D", "sigma": "σ"}
    with canvas(path, 2, columns, (4.5 * columns, 6.4)) as axes:
        for row, (fixed, values, varied, ticks) in zip(axes, rows, strict=True):
            for axis, value in zip(row, values, strict=False):
                own = table[(table[fixed] == value) & table[varied].isin(ticks)]
                for name, (label, colour, style) in _LINES.items():
                    spread = own["westbrook_deviation"] if name == "westbrook" else None
                    axis.errorbar(
                        own[varied], own[name], spread, fmt=style, c=colour, ms=4, label=label
                    )
                axis.set_title(f"{path.stem}, {symbol[fixed]} = {value:g}")
                axis.set(xlabel=symbol[varied], ylabel="cost", ylim=(0, None))
        handles, labels = axes[0, 0].get_legend_handles_labels()
        axes[0, 0].figure.legend(handles, labels, loc="outside upper center", ncols=2)
    return path


def _example(seed: int, path: Path) -> Path:
    predicted, actual = brownian(150, 0.5, np.random.default_rng(seed))
    with canvas(path, size=(6, 4.5)) as ((axis,),):
        axis.plot(*predicted.T, ".-", c=COLOURS["follow"], lw=1, ms=3, label="predicted")
        axis.plot(*actual.T, ".-", c=COLOURS["robust"], lw=0.6, ms=3, label="actual, σ = 0.5")
        axis.set(title="150 requests of a Brownian path", xlabel="x", ylabel="y")
        axis.set_aspect("equal", "datalim")
        axis.legend()
    return path
