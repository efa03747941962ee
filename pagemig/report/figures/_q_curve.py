"""The first figure: how the mismatch rate q drives the competitive ratio on this log."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from pagemig.report._evaluation import Evaluation
from pagemig.report.figures._canvas import (
    COLOURS,
    OWN_COLOURS,
    RATIO,
    Picture,
    canvas,
    plain_log_axis,
    short,
)
from pagemig.upfront._lineup import ADVISED
from pagemig.upfront._q_curve import Curves, as_written

_TICKS = 0, 0.01, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1
_LABELS = {
    "follow": "follow: trusts ŝ blindly",
    "robust": "robust: the paper's",
    "robust_budget": "robust_budget: ours",
}


def ratio_against_q(evaluation: Evaluation, curves: Curves) -> Picture:
    """Draw the ratios under random and under hostile errors, and below them the assumption."""
    lineup, written = evaluation.lineup, as_written(curves.random)
    colours = {name: COLOURS[name] for name in ADVISED}
    colours |= dict(zip(lineup.given_predicted, cycle(OWN_COLOURS)))
    fallback = lineup.fallback_name(evaluation.model.space)
    whose = "the model's" if evaluation.upfront.given_notes is None else "the given"
    panels = {
        "random": (
            curves.random,
            f"{whose.capitalize()} ŝ, with errors repaired or added at random",
        ),
        "hostile": (curves.hostile, "A perfect ŝ, with a burst of hostile errors"),
    }
    shape = {"height_ratios": [5, 1], "width_ratios": [4, 3], "sharex": "col"}
    with canvas(None, 2, 2, (11, 5.6), **shape) as (above, below):
        for axis, strip, (errors, (curve, title)) in zip(above, below, panels.items(), strict=True):
            for name, colour in colours.items():
                label = _LABELS.get(name, short(name))
                axis.plot(curve["q"], curve[name], ".-", c=colour, lw=2, label=label)
            axis.axhline(written["stay"], c=COLOURS["faint"], ls="-.", label="stay: never moves")
            label = f"{fallback}: the fallback, without ŝ"
            axis.axhline(written[fallback], c=COLOURS["westbrook"], ls="--", label=label, zorder=1)
            axis.set(title=title, ylabel=RATIO)
            plain_log_axis(axis)
            _draw_assumption(strip, curves.assumption[curves.assumption["errors"] == errors])
        for name, colour in colours.items():
            above[0].plot(written["q"], written[name], "*", c=colour, mec="black", ms=14)
        label = f"{whose} own ŝ, q = {written['q']:.3f}"
        above[0].plot([], [], "*", c="white", mec="black", ms=12, label=label)
        figure = above[0].figure
        figure.legend(*above[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _draw_assumption(axis: Any, assumption: pd.DataFrame) -> None:
    """Draw the share of the episodes that meet the assumption, over an axis that widens low q."""
    axis.fill_between(assumption["q"], assumption["met"], color=COLOURS["robust"], alpha=0.25, lw=0)
    axis.plot(assumption["q"], assumption["met"], ".-", c=COLOURS["robust"], lw=1, clip_on=False)
    axis.set_title("episodes in which the paper's assumption holds, so that robust keeps ŝ", size=8)
    axis.set_yticks([0, 1], ["0%", "100%"])
    signed_root = (lambda q: np.sign(q) * np.sqrt(np.abs(q)), lambda x: np.sign(x) * x**2)
    axis.set_xscale("function", functions=signed_root)
    axis.set_xticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    axis.set(xlim=(-0.0004, 1.04), ylim=(0, 1), xlabel="mismatch rate q, on a square-root scale")
