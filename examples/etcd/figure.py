"""The picture of a run."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from system import DAY, PERIOD

NAMES = {"best_static": "best fixed leader", "decay": "decay", "hedge": "hedge"}
COLOURS = {"best_static": "#777777", "decay": "#e69f00", "hedge": "#0072b2"}


def draw(table: pd.DataFrame, runs: dict[str, pd.DataFrame], path: Path) -> None:
    figure = Figure((10, 3.6), dpi=110, layout="constrained")
    means, day = figure.subplots(1, 2, width_ratios=(2, 3))
    names, colours = [NAMES[key] for key in runs], [COLOURS[key] for key in runs]
    bars = means.bar(names, table["measured ms"], color=colours)
    means.bar_label(bars, fmt="%.0f", label_type="center", color="white", weight="bold")
    means.plot(names, table["predicted ms"], "k_", ms=45, mew=2, label="predicted by the backtest")
    means.set(
        title="Measured mean of reads and writes", ylabel="ms", ylim=(0, 1.3 * max(bars.datavalues))
    )
    means.legend(frameon=False, markerscale=0.4)
    for key, requests in runs.items():
        curve = requests.groupby(requests["time"] % DAY // PERIOD * PERIOD + PERIOD / 2)[
            "ms"
        ].mean()
        day.plot(curve, color=COLOURS[key], label=NAMES[key], marker=".")
    day.set(title="Through the day, stalls included", xlabel="second of the day", ylim=(0, None))
    day.legend(frameon=False, ncols=3, loc="lower center")
    for axes in (means, day):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)
