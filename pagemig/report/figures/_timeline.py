"""Where one object's requests came from over time, and where it was kept."""

import numpy as np
from matplotlib import colormaps

from pagemig.core._durations import WEEK
from pagemig.policies._hedge import LEADERS
from pagemig.replay._results import Rolling
from pagemig.report._evaluation import Evaluation
from pagemig.report.figures._canvas import COLOURS, Picture, canvas, period_axis, short, site_axis

_REQUESTS = 1200
_MOST_LABELS = 40
_MOST_PERIODS = 700
_MOST_BANDS = 9
_COLOURS = [*colormaps["Set3"].colors[:8], colormaps["Set3"].colors[9], "#d9d9d9"]  # type: ignore[attr-defined]


def timeline(evaluation: Evaluation, rolling: Rolling) -> Picture:
    """Draw the costliest object, around the first time that the hedge fell back."""
    workload, name = evaluation.workload, evaluation.model.tuning.recommended
    stretch = workload.test[rolling.by_object("opt").argmax()]
    rows = stretch.rows - workload.test_start
    leaders = rolling.leaders[rows] if name == "hedge" else None
    usual = LEADERS.index("plan" if "plan" in rolling.names else "rule")
    first = 0 if leaders is None else max(0, int((leaders > usual).argmax()) - _REQUESTS // 2)
    shown = slice(first, first + _REQUESTS)
    space, led_by = workload.space, workload.space.copies[:, 0]
    x, requests = np.arange(len(rows))[shown], led_by[space.nearest[stretch.places[shown]]]
    best, chosen = (led_by[rolling.positions[policy][rows[shown]]] for policy in ("opt", name))
    used = np.unique([requests, best, chosen])
    with canvas(size=(11, 2.2 + 0.11 * min(len(used), _MOST_LABELS))) as ((axis,),):
        level = site_axis(axis, space.hosts, used, _MOST_LABELS)
        axis.scatter(x, level[requests], 7, COLOURS["faint"], lw=0, label="request")
        axis.step(x, level[best] + 0.12, c=COLOURS["opt"], lw=1, where="post", label="optimum")
        axis.step(x, level[chosen] - 0.12, c=COLOURS["chosen"], lw=1.8, where="post", label=name)
        for number, leader in enumerate(LEADERS):
            if number > usual and leaders is not None and (led := leaders[shown] == number).any():
                style = {"color": COLOURS[leader], "alpha": 0.2, "lw": 0}
                label = f"fell back to the {leader}"
                axis.fill_between(x, -0.5, len(used) - 0.5, where=led, label=label, **style)
        axis.set_xlabel(f"test request of {short(stretch.name, 60)}")
        axis.figure.legend(loc="outside upper center", ncols=5)
    return axis.figure


def week(evaluation: Evaluation, rolling: Rolling) -> Picture:
    """Draw the busiest object in the first week of the test part."""
    workload, space = evaluation.workload, evaluation.model.space
    sites = space.hosts
    name, period = evaluation.model.tuning.recommended, sites.period
    stretch = max(workload.test, key=lambda stretch: stretch.part.volumes.sum())
    count = min(_MOST_PERIODS, max(28, WEEK // period.length) if period.timed else 168)
    counts = np.nan_to_num(stretch.part.cut(0, count).to_requests().places)
    rows = stretch.rows[:count]
    paths = {}
    for policy in (name, "opt"):
        copies = space.copies[rolling.positions[policy][rows - workload.test_start]].T
        paths[policy] = copies[0]
        paths |= {f"{policy}, follower {c}": path for c, path in enumerate(copies[1:], 1)}

    # An origin counts towards its nearest host. The hosts that matter least share one band.
    by_host = counts @ np.eye(len(sites))[space.copies[space.nearest, 0]]
    chosen = np.bincount(paths[name], minlength=len(sites))
    hosts = np.sort(np.lexsort([-by_host.sum(axis=0), -chosen])[:_MOST_BANDS])
    band = np.full(len(sites), len(hosts))
    band[hosts] = np.arange(len(hosts))
    shares = by_host @ np.eye(band.max() + 1)[band]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    middles = (shares.cumsum(axis=1) - shares / 2)[np.arange(len(rows)), band[paths[name]]]

    start = None if workload.steps.times is None else workload.steps.times[rows[0]]
    labels = [*(short(sites.names[host]) for host in hosts), "others"]
    with canvas(
        None, 2, 1, (11, 4 + len(paths) / 5), sharex=True, height_ratios=[14, len(paths)]
    ) as ((top,), (strips,)):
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
        strips.set_yticks(-np.arange(len(paths)), list(paths))
    return top.figure
