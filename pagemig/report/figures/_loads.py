"""Each host's load against its limit, and the moves, in every period of the test part."""

from typing import Any

import numpy as np

from pagemig.replay._results import Rolling
from pagemig.report._evaluation import Evaluation
from pagemig.report.figures._canvas import COLOURS, Picture, canvas, period_axis, short

_MOST_HOSTS = 12


def loads(evaluation: Evaluation, rolling: Rolling) -> Picture | None:
    """Draw the busiest hosts under the recommended policy. A single object needs no such figure."""
    name, sites, limits = (
        evaluation.model.tuning.recommended,
        evaluation.model.space.hosts,
        rolling.limits,
    )
    usage, still = rolling.usage(name), rolling.usage("fixed")
    if usage is None or still is None or rolling.grid is None or len(rolling.grid.sizes) < 2:
        return None
    hosts = np.sort(np.argsort(-usage.loads.sum(axis=0), kind="stable")[:_MOST_HOSTS])
    # For each column: its title, the chosen policy's values, those of `fixed`, and the limits.
    measures = [("requests in a period", usage.loads, still.loads, limits.capacity)]
    if limits.has_slots:
        measures.append(("slots in use", usage.slots, still.slots, limits.slots))
    size = 11, 1.6 + 0.75 * len(hosts)
    with canvas(rows=len(hosts) + 1, columns=len(measures), size=size, sharex=True) as axes:
        for column, (title, chosen, fixed, most) in zip(axes.T, measures, strict=True):
            edges = period_axis(column[-1], sites.period, rolling.grid.times[0], len(chosen))
            column[0].set_title(title)
            for axis, x in zip(column, hosts, strict=False):
                axis.stairs(fixed[:, x], edges, color=COLOURS["faint"], lw=0.7, label="fixed")
                axis.stairs(chosen[:, x], edges, color=COLOURS["chosen"], lw=1, label=name)
                _mark(axis, most[x])
            column[-1].stairs(usage.moves, edges, color=COLOURS["chosen"], fill=True)
            _mark(column[-1], np.inf if limits.max_moves is None else limits.max_moves)
        labels = [*(short(sites.names[x], 18) for x in hosts), "moves"]
        for axis, label in zip(axes[:, 0], labels, strict=True):
            axis.set_ylabel(label, rotation=0, ha="right", va="center")
        figure = axes[0, 0].figure
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _mark(axis: Any, limit: float) -> None:
    if np.isfinite(limit):
        axis.axhline(limit, color=COLOURS["guard"], lw=1, ls="--", label="limit")
    axis.set_ylim(0, max(1.0, axis.get_ylim()[1]))
