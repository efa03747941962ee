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
from pagemig.offline._solve import solve
from pagemig.policies import Follow, Westbrook
from pagemig.policies._base import simulate
from pagemig.policies._randomized import westbrook_expected_cost
from pagemig.report._tables import write_table
from pagemig.report.figures._canvas import COLOURS, canvas
from pagemig.studies._study import Findings
from pagemig.workload._generated import PROCESSES, brownian


class _LineStyle(NamedTuple):
    """How a policy is drawn."""

    label: str
    colour: str
    style: str


_LINES = {
    "westbrook": _LineStyle(
        "Online (westbrook), ± the deviation of its runs", COLOURS["westbrook"], "s-"
    ),
    "follow": _LineStyle("Predict (follow)", COLOURS["follow"], "o-"),
    "opt_dp": _LineStyle("Opt over the request points (opt_dp)", COLOURS["faint"], "--"),
    "opt": _LineStyle("the true optimum (opt)", COLOURS["opt"], ".-"),
}


class StudyGrid(NamedTuple):
    """The points to measure: each of `Ds` at each of `at_sigmas`, and `sigmas` at `at_Ds`."""

    Ds: list[float]
    at_sigmas: list[float]
    sigmas: list[float]  # deviations of the noise on a request
    at_Ds: list[float]


class _Instance(NamedTuple):
    """One instance at one point of the grid."""

    data: str  # the process
    D: float
    sigma: float
    instance: int


def paper_study(
    grid: StudyGrid, n: int, instances: int, runs: int, seed: int, folder: Path
) -> Findings:
    """Repeat the paper's experiments, and write paper.csv and three figures to `folder`.

    Args:
        grid: The values of D and σ.
        n: The requests in an instance.
        instances: How many are averaged at each point.
        runs: Of the randomized online algorithm, on each instance.
        seed: Of the instances and the runs.
        folder: It must exist.
    """
    points = sorted({*product(grid.Ds, grid.at_sigmas), *product(grid.at_Ds, grid.sigmas)})
    cases = [
        _Instance(data, D, sigma, instance)
        for data, (D, sigma), instance in product(PROCESSES, points, range(instances))
    ]

    def measure(case: _Instance) -> dict[str, object]:
        rng = np.random.default_rng([seed, case.instance])
        predicted, actual = PROCESSES[case.data](n, case.sigma, rng)
        plane, origin, D = Plane(), np.zeros(2), case.D
        schedules = {
            "opt": solve(plane, actual, D),
            "opt_dp": simulate(Follow(actual), plane, actual, D),
            "follow": simulate(Follow(predicted), plane, actual, D),
        }
        first_seed = (seed * instances + case.instance) * runs
        online = [
            simulate(Westbrook(first_seed + run), plane, actual, D).cost for run in range(runs)
        ]
        return {
            "data": case.data,
            "D": D,
            "sigma": case.sigma,
            **{policy: schedule.cost for policy, schedule in schedules.items()},
            "westbrook": np.mean(online),
            "westbrook_deviation": np.std(online),
            "westbrook_exact": westbrook_expected_cost(plane, actual, D, origin),
        }

    rows = []
    with ThreadPoolExecutor(cores()) as pool, progress("solving", len(cases), "instance") as bar:
        for row in pool.map(measure, cases):
            rows.append(row)
            bar.update()
    by_instance = pd.DataFrame(rows)
    table = by_instance.groupby(["data", "D", "sigma"], as_index=False, sort=False).mean()
    write_table(table, folder / "paper.csv")
    files = [
        _panels(table[table["data"] == data], grid, folder / f"{data}.png") for data in PROCESSES
    ]
    files += [_example(seed, folder / "brownian_path.png"), folder / "paper.csv"]
    metrics = {
        "lowest_ratio": float(
            by_instance[["opt_dp", "follow", "westbrook"]]
            .div(by_instance["opt"], axis=0)
            .min(axis=None)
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


def _panels(table: pd.DataFrame, grid: StudyGrid, path: Path) -> Path:
    """Draw the costs on one process: against D in the upper row, and against σ in the lower."""
    rows = [("sigma", grid.at_sigmas, "D", grid.Ds), ("D", grid.at_Ds, "sigma", grid.sigmas)]
    columns, symbol = max(len(grid.at_sigmas), len(grid.at_Ds)), {"D": "D", "sigma": "σ"}
    with canvas(path, 2, columns, (4.5 * columns, 6.4)) as axes:
        for row, (fixed, values, varied, ticks) in zip(axes, rows, strict=True):
            for axis, value in zip(row, values, strict=False):
                points = table[(table[fixed] == value) & table[varied].isin(ticks)]
                for name, line in _LINES.items():
                    spread = points["westbrook_deviation"] if name == "westbrook" else None
                    style = {"fmt": line.style, "c": line.colour, "ms": 4, "label": line.label}
                    axis.errorbar(points[varied], points[name], spread, **style)
                axis.set_title(f"{path.stem}, {symbol[fixed]} = {value:g}")
                axis.set(xlabel=symbol[varied], ylabel="cost", ylim=(0, None))
        handles, labels = axes[0, 0].get_legend_handles_labels()
        axes[0, 0].figure.legend(handles, labels, loc="outside upper center", ncols=2)
    return path


def _example(seed: int, path: Path) -> Path:
    """Draw a predicted Brownian path, and the noisy requests around it."""
    predicted, actual = brownian(150, 0.5, np.random.default_rng(seed))
    with canvas(path, size=(6, 4.5)) as ((axis,),):
        axis.plot(*predicted.T, ".-", c=COLOURS["follow"], lw=1, ms=3, label="predicted")
        axis.plot(*actual.T, ".-", c=COLOURS["robust"], lw=0.6, ms=3, label="actual, σ = 0.5")
        axis.set(title="150 requests of a Brownian path", xlabel="x", ylabel="y")
        axis.set_aspect("equal", "datalim")
        axis.legend()
    return path
