"""The first figure: how the mismatch rate q drives the competitive ratio on this log."""

from typing import Any

import pandas as pd

from pagemig.replay._q_curve import CURVE_POLICIES, as_written
from pagemig.replay._results import Evaluation
from pagemig.replay._theorems import PROVEN_Q
from pagemig.replay._upfront import online_name
from pagemig.report.figures._canvas import COLOURS, RATIO, Picture, canvas, plain_log_axis

_NEAR = 0.15  # a model with a lower q gets a second panel, which enlarges the low end


def ratio_against_q(evaluation: Evaluation, curve: pd.DataFrame) -> Picture:
    """Draw the table that `q_curve` gave."""
    classical = online_name(evaluation.model.space)
    enlarged = curve[curve["q"] <= 1.5 * _NEAR]
    parts = [curve, enlarged] if as_written(curve)["q"] < _NEAR else [curve]
    with canvas(None, 1, len(parts), (11, 4.6), width_ratios=[3, 2][: len(parts)]) as (axes,):
        for axis, part in zip(axes, parts, strict=True):
            _draw_curves(axis, part, classical)
        axes[0].set_ylabel(RATIO + " (logarithmic)" * (axes[0].get_yscale() == "log"))
        axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
        for axis in axes[1:]:
            axis.set_title("the low end, enlarged")
    return axes[0].figure


def _draw_curves(axis: Any, curve: pd.DataFrame, classical: str) -> None:
    model = as_written(curve)
    names = [name for name in CURVE_POLICIES if name in curve]
    for name in names:
        layer = 3 if name == "follow" else 2
        axis.plot(curve["q"], curve[name], ".-", c=COLOURS[name], lw=2, label=name, zorder=layer)
        axis.plot(model["q"], model[name], "*", c=COLOURS[name], mec="black", ms=14, zorder=4)
    axis.axhline(model["stay"], c=COLOURS["faint"], ls="-.", lw=1.2, label="stay")
    axis.axhline(model[classical], c=COLOURS["westbrook"], ls="--", lw=1.2, label=classical)
    axis.plot([], [], "*", c="white", mec="black", ms=12, label=f"this model, q = {model['q']:.3f}")
    axis.axvline(model["q"], c="black", lw=0.6, zorder=1)
    axis.axvspan(0, PROVEN_Q, color=COLOURS["lazy"], alpha=0.15, lw=0, label="the paper's q < 1/24")
    axis.set_xlabel("mismatch rate q    (left of the stars, errors are repaired; right, added)")
    if curve["q"].max() <= 1.5 * _NEAR:
        axis.set_xlabel("mismatch rate q")
    plain_log_axis(axis)
