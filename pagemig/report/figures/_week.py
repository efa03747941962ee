"""By periods: a week of the traffic's shares, with the chosen host drawn over it."""

import numpy as np
from matplotlib import colormaps

from pagemig.core._durations import WEEK
from pagemig.replay._results import Evaluation, Rolling
from pagemig.report.figures._canvas import Picture, canvas, period_axis, short

_MOST_PERIODS = 700
_MOST_BANDS = 9
_COLOURS = [*colormaps["Set3"].colors[:8], colormaps["Set3"].colors[9], "#d9d9d9"]  # type: ignore[attr-defined]


def week(evaluation: Evaluation, rolling: Rolling) -> Picture:
    """Draw the busiest object in the first week of the test part."""
    workload, sites = evaluation.workload, evaluation.model.space
    name, period = evaluation.model.tuning.recommended, sites.period
    stretch = max(workload.test, key=lambda stretch: stretch.part.volumes.sum())
    count = min(_MOST_PERIODS, max(28, WEEK // period.length) if period.timed else 168)
    counts = np.nan_to_num(stretch.part.cut(0, count).to_requests().places)
    rows = stretch.rows[:count]
    paths = {
        policy: rolling.positions[policy][rows - workload.test_start] for policy in (name, "opt")
    }

    # An origin counts towards its nearest host. The hosts that matter least share one band.
    by_host = counts @ np.eye(len(sites))[sites.nearest]
    chosen = np.bincount(paths[name], minlength=len(sites))
    hosts = np.sort(np.lexsort([-by_host.sum(axis=0), -chosen])[:_MOST_BANDS])
    band = np.full(len(sites), len(hosts))
    band[hosts] = np.arange(len(hosts))
    shares = by_host @ np.eye(band.max() + 1)[band]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    middles = (shares.cumsum(axis=1) - shares / 2)[np.arange(len(rows)), band[paths[name]]]

    start = None if workload.steps.times is None else workload.steps.times[rows[0]]
    labels = [*(short(sites.names[host]) for host in hosts), "others"]
    with canvas(None, 2, 1, (11, 4.4), sharex=True, height_ratios=[7, 1]) as ((top,), (strips,)):
        edges = period_axis(strips, period, start, len(rows))
        stacked = top.stackplot(
            edges, np.vstack([shares, shares[-1]]).T, colors=_COLOURS, step="post"
        )
        line = top.stairs(middles, edges, baseline=None, color="black", lw=1.6)
        top.set(ylabel="share of the requests", ylim=(0, 1), title=short(stretch.name, 60))
        top.figure.legend(
            [line, *stacked[::-1]],
            [f"{name}'s host", *labels[: len(stacked)][::-1]],
            loc="outside right upper",
        )
        for level, path in enumerate(paths.values()):
            colours = [_COLOURS[number] for number in band[path]]
            strips.bar(edges[:-1], 0.9, np.diff(edges), -level - 0.45, align="edge", color=colours)
        strips.set_yticks([0, -1], list(paths))
    return top.figure
