"""How the forecast's quality tracks the ratio: over episodes, windows, epochs and steps ahead."""

from typing import Any

import numpy as np
import pandas as pd

from pagemig.replay._results import Evaluation, Upfront, binned, spearman
from pagemig.report._canvas import COLOURS, Picture, canvas, plain_log_axis

_MOST_POINTS = 4000
_LABELS = {
    "q": "mismatch rate q",
    "error": "mean forecast error",
    "eta_over_opt": "η over the optimum",
}
_RATIO = "cost over the optimum"


def q_figures(evaluation: Evaluation) -> dict[str, Picture]:
    upfront, rolling, drawn = evaluation.upfront, evaluation.rolling, {}
    if not upfront.forecast:
        return {}
    if len(upfront.rated):
        drawn["ratio_vs_q"] = _over_episodes(upfront, rolling is None)
    windows = pd.DataFrame() if rolling is None else rolling.windows
    epochs = pd.DataFrame(evaluation.model.provenance.epochs)
    epochs = epochs if {"val_q", "val_ratio"} <= set(epochs) else epochs[:0]
    if len(windows) or len(epochs):
        drawn["rolling_vs_q"] = _over_windows_and_epochs(windows, epochs)
    return drawn | {"q_by_step": _by_step(upfront)}


def _scatter(axis: Any, table: pd.DataFrame, measure: str, name: str) -> None:
    trend, shown = binned(table, measure, [name]), table[:: len(table) // _MOST_POINTS + 1]
    alpha = 0.35 if len(shown) > 60 else 0.8
    axis.scatter(shown[measure], shown[name] / shown["opt"], 10, COLOURS[name], alpha=alpha, lw=0)
    axis.plot(trend[measure], trend[name], "o-", c="black", ms=3, lw=1.2)
    rho = spearman(table, measure, name)
    axis.set_title(name if rho is None else f"{name}: rank correlation {rho:.2f}")
    axis.set_xlabel(_LABELS[measure])
    axis.locator_params(axis="x", nbins=5)


def _over_episodes(upfront: Upfront, in_plane: bool) -> Picture:
    rated = upfront.rated
    # In the plane every prediction is a mismatch, unless there is a tolerance.
    measure = "error" if in_plane and rated["q"].nunique() == 1 else "q"
    panels = [(measure, "follow"), (measure, "lazy") if in_plane else ("eta_over_opt", "follow")]
    panels += [(measure, name) for name in ("robust", "robust_tuned") if name in upfront.names]
    with canvas(None, 1, len(panels), (11, 3.5), sharey=True) as (axes,):
        for axis, panel in zip(axes, panels, strict=True):
            _scatter(axis, rated, *panel)
        axes[0].set_ylabel(_RATIO)
        plain_log_axis(axes[0])
        if not in_plane:
            etas, limits = np.linspace(0, rated["eta_over_opt"].max(), 400), axes[1].get_ylim()
            axes[1].plot(etas, 1 + etas, ":", c="black", label="the bound")
            axes[1].set_ylim(limits)
            axes[1].legend(loc="lower right")
            if etas[-1] > 30:
                axes[1].set_xscale("symlog", linthresh=1)
                axes[1].set_xlim(left=0)
                axes[1].xaxis.set_major_formatter("{x:g}")
    return axes[0].figure


def _over_windows_and_epochs(windows: pd.DataFrame, epochs: pd.DataFrame) -> Picture:
    names = ["plan", "hedge"] if len(windows) else []
    pairs = {"follow": ("val_q", "val_ratio"), "plan": ("val_rolling_q", "val_rolling_ratio")}
    pairs = {name: pair for name, pair in pairs.items() if len(epochs) and set(pair) <= set(epochs)}
    with canvas(None, 1, len(names) + len(pairs), (11, 3.2)) as (axes,):
        for axis, name in zip(axes, names, strict=False):
            _scatter(axis, windows, "q", name)
            plain_log_axis(axis)
        for axis, (name, (q, ratio)) in zip(axes[len(names) :], pairs.items(), strict=True):
            axis.plot(epochs[q], epochs[ratio], c=COLOURS["faint"], lw=0.6, zorder=0)
            dots = axis.scatter(epochs[q], epochs[ratio], 18, epochs["epoch"], cmap="viridis")
            axis.set(title=f"{name} over the epochs", xlabel=_LABELS["q"])
            axis.locator_params(axis="x", nbins=4)
        if pairs:
            axis.figure.colorbar(dots, ax=axis, label="epoch")
        axes[0].set_ylabel(_RATIO)
    return axes[0].figure


def _by_step(upfront: Upfront) -> Picture:
    with canvas(size=(7, 2.8)) as ((axis,),):
        axis.plot(np.arange(len(upfront.q_by_step)) + 1, upfront.q_by_step, c=COLOURS["follow"])
        axis.axhline(1 / 24, c=COLOURS["faint"], ls="--", label="1/24, the limit of the proof")
        axis.set(xlabel="steps ahead", ylabel="mismatch rate q")
        axis.set_ylim(bottom=0)
        axis.legend()
    return axis.figure
