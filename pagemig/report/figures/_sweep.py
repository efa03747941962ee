"""q against the ratio across the settings of a sweep."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd

from pagemig.report.figures._canvas import COLOURS, OWN_COLOURS, canvas, plain_log_axis, short

_MOST_LABELS = 20
# The policies that need no forecast are drawn as dashes, in these colours.
_UNADVISED = {"stay": COLOURS["faint"]}
_UNADVISED |= dict.fromkeys(("westbrook", "work_function", "robust_fallback"), COLOURS["westbrook"])


def draw_sweep(points: pd.DataFrame, shown: Mapping[str, list[str]], path: Path) -> Path:
    """Draw a panel for each protocol, with its `shown` policies, and save it to `path`.

    `points` has a row for each setting, indexed by its label, and columns such as `upfront.q.mean`
    and `rolling.hedge.deviation`. A deviation is drawn as a bar.
    """
    with canvas(path, 1, len(shown), (5.5 * len(shown), 4.6)) as (axes,):
        for axis, (protocol, policies) in zip(axes, shown.items(), strict=True):
            table = points.filter(regex=rf"^{protocol}\.")
            table.columns = table.columns.str.removeprefix(f"{protocol}.")
            axis.set(xlabel=f"{protocol}: mismatch rate q", ylabel="cost over the optimum")
            _draw(axis, table.dropna(subset="q.mean").sort_values("q.mean"), policies)
    return path


def _draw(axis: Any, table: pd.DataFrame, policies: list[str]) -> None:
    q, spare, markers = table["q.mean"], cycle(OWN_COLOURS), cycle("os^vDPX")
    for name in (name for name in policies if f"{name}.mean" in table):
        if name in _UNADVISED:
            style: dict[str, Any] = {"c": _UNADVISED[name], "marker": "_", "ms": 16, "mew": 2}
        else:
            # Only the first is filled, so that equal ratios do not hide each other.
            style = {"fillstyle": "none", "ms": 9} if axis.lines else {}
            style |= {"c": COLOURS.get(name) or next(spare), "marker": next(markers)}
        across, up = (table[f"{figure}.deviation"].fillna(0) for figure in ("q", name))
        axis.errorbar(
            q, table[f"{name}.mean"], up, across, ls="", elinewidth=1, label=name, **style
        )
    if not axis.lines:
        return
    axis.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)
    if axis.get_ylim()[1] > 4:
        plain_log_axis(axis)
    axis.margins(x=0.12)
    if len(table) <= _MOST_LABELS:
        _name_settings(axis, q)


def _name_settings(axis: Any, q: pd.Series) -> None:
    """Draw a line at each setting's q, with its name above. Close names are pushed apart."""
    (low, high), last = axis.get_xlim(), -1.0
    for rank, (name, its_q) in enumerate(q.items()):
        at = (its_q - low) / (high - low)
        last = min(max(at, last + 0.045), 1 - 0.045 * (len(q) - 1 - rank))
        axis.axvline(its_q, color="0.9", linewidth=0.8, zorder=0)
        axis.annotate(
            short(str(name)),
            (at, 1),
            (last, 1.04),
            xycoords="axes fraction",
            rotation=90,
            ha="center",
            va="bottom",
            fontsize=8,
            arrowprops={"arrowstyle": "-", "color": "0.8", "relpos": (0.5, 0)},
        )
