"""q as it was observed: over episodes, windows and epochs, and by the steps ahead."""

from typing import Any

import numpy as np
import pandas as pd

from pagemig.model._model import Model
from pagemig.replay._results import Rolling
from pagemig.report._evaluation import binned, spearman
from pagemig.report.figures._canvas import COLOURS, RATIO, Picture, canvas, plain_log_axis
from pagemig.upfront._lineup import ADVISED
from pagemig.upfront._results import Upfront

_MOST_POINTS = 3000
_SHOWN = 0.98  # the quantile at which an axis ends, so that a few outliers do not stretch it
_LABELS = {
    "q": "mismatch rate q",
    "error": "mean forecast error",
    "eta_over_opt": "η over the optimum",
}
# For each policy, the figure of an epoch that holds its ratio on validation.
_EPOCH_RATIOS = {
    "follow": "val_ratio",
    "robust": "val_robust_ratio",
    "robust_budget": "val_robust_budget_ratio",
}


def over_episodes(upfront: Upfront, in_plane: bool) -> Picture | None:
    """Draw each episode's ratio against its q, or nothing if no episode has a ratio."""
    rated = upfront.rated
    if rated.empty:
        return None
    # In the plane every prediction is a mismatch, unless there is a tolerance.
    measure = "error" if in_plane and rated["q"].nunique() == 1 else "q"
    panels = [(measure, name) for name in ADVISED]
    panels.append((measure, "lazy") if in_plane else ("eta_over_opt", "follow"))
    top = _usual_top(rated, [name for _, name in panels])
    with canvas(None, 1, len(panels), (11, 3.5), sharey=True) as (axes,):
        for axis, (across, name) in zip(axes, panels, strict=True):
            _scatter(axis, rated, across, name, top)
        axes[0].set_ylabel(RATIO)
        plain_log_axis(axes[0])
        if not in_plane:
            _draw_eta_bound(axes[-1], rated["eta_over_opt"].max())
    return axes[0].figure


def _draw_eta_bound(axis: Any, largest: float) -> None:
    etas, limits = np.linspace(0, min(largest, axis.get_ylim()[1]), 100), axis.get_ylim()
    axis.plot(etas, 1 + etas, ":", c="black", label="the bound")
    axis.set_ylim(limits)
    axis.legend(loc="upper left", frameon=False)
    if largest > 30:
        axis.set_xscale("symlog", linthresh=1)
        axis.set_xlim(left=0)
        axis.xaxis.set_major_formatter("{x:g}")


def learning(model: Model) -> Picture | None:
    """Draw q and the ratios on validation after each epoch, or nothing without several epochs."""
    epochs = pd.DataFrame(model.provenance.epochs)
    if len(epochs) < 2 or "val_q" not in epochs:
        return None
    ratios = {name: epochs[column] for name, column in _EPOCH_RATIOS.items() if column in epochs}
    # In the plane every prediction is a mismatch.
    by_error = epochs["val_q"].nunique() == 1 and "val_error" in epochs
    errors, label = (
        epochs["val_error" if by_error else "val_q"],
        _LABELS["error" if by_error else "q"],
    )
    with canvas(None, 1, 3, (11, 3.5)) as ((learned, paid, against),):
        learned.plot(epochs["epoch"], errors, ".-", c="black")
        learned.set(title="What the network gets wrong", xlabel="epoch", ylabel=label)
        for name, values in ratios.items():
            paid.plot(epochs["epoch"], values, ".-", c=COLOURS[name], label=name)
            against.plot(errors, values, ".", c=COLOURS[name], ms=8, alpha=0.8)
        paid.set(title="What its ŝ costs", xlabel="epoch", ylabel=RATIO)
        against.set(title="One against the other, a dot for each epoch", xlabel=label)
        against.sharey(paid)
        against.locator_params(axis="x", nbins=5)
        plain_log_axis(paid)
        for axis in (learned, paid):
            axis.locator_params(axis="x", integer=True)
        paid.figure.legend(loc="outside lower center", ncols=3)
    return paid.figure


def over_windows(rolling: Rolling, model: Model) -> Picture | None:
    """Draw the rolling protocol's windows, and `plan` over the epochs, if there are any."""
    windows, epochs = rolling.windows, pd.DataFrame(model.provenance.epochs)
    rolled, trained = ["plan", "hedge"] if len(windows) else [], "val_rolling_q" in epochs
    if not rolled and not trained:
        return None
    with canvas(None, 1, len(rolled) + trained, (11, 3.2)) as (axes,):
        for axis, name in zip(axes, rolled, strict=False):
            _scatter(axis, windows, "q", name, _usual_top(windows, rolled))
            plain_log_axis(axis)
        if trained:
            axis, q, ratio = axes[-1], epochs["val_rolling_q"], epochs["val_rolling_ratio"]
            axis.plot(q, ratio, c=COLOURS["faint"], lw=0.6, zorder=0)
            dots = axis.scatter(q, ratio, 18, epochs["epoch"], cmap="viridis")
            axis.set(title="plan over the epochs", xlabel=_LABELS["q"])
            axis.locator_params(axis="x", nbins=4)
            axis.figure.colorbar(dots, ax=axis, label="epoch")
        axes[0].set_ylabel(RATIO)
    return axes[0].figure


def by_step_ahead(upfront: Upfront, step_name: str) -> Picture:
    """Draw q against how far ahead ŝ looks."""
    with canvas(size=(7, 2.8)) as ((axis,),):
        axis.plot(np.arange(len(upfront.q_by_step)) + 1, upfront.q_by_step, c=COLOURS["follow"])
        axis.set(xlabel=f"{step_name}s ahead", ylabel=_LABELS["q"])
        axis.set_ylim(bottom=0)
    return axis.figure


def _usual_top(table: pd.DataFrame, policies: list[str]) -> float:
    """Find the ratio below which nearly all rows lie, for each of the policies."""
    ratios = table[policies].div(table["opt"], axis=0)
    return float(ratios.quantile(_SHOWN, interpolation="higher").max())


def _scatter(axis: Any, table: pd.DataFrame, measure: str, policy: str, top: float) -> None:
    """Draw a dot for each row, sized by its optimum. Ratios above `top` are triangles at `top`."""
    trend, shown = binned(table, measure, [policy]), table[:: len(table) // _MOST_POINTS + 1]
    ratios = shown[policy] / shown["opt"]
    sizes = (12 * np.sqrt(shown["opt"] / table["opt"].mean())).clip(2, 80)
    style = {"c": COLOURS[policy], "alpha": 0.35 if len(shown) > 60 else 0.8, "lw": 0}
    inside = ratios <= top
    axis.scatter(shown[measure][inside], ratios[inside], sizes[inside], **style)
    axis.scatter(shown[measure][~inside], ratios[~inside].clip(upper=top), 20, marker="^", **style)
    axis.plot(trend[measure], trend[policy].clip(upper=top), "o-", c="black", ms=3, lw=1.2)
    rho = spearman(table, measure, policy)
    axis.set_title(policy if rho is None else f"{policy}: rank correlation {rho:.2f}")
    axis.set_xlabel(_LABELS[measure])
    axis.locator_params(axis="x", nbins=5)
