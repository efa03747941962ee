"""The figures of one evaluation, and those that show where single requests and objects were."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._globe import to_coordinates, unit_vectors
from pagemig.policies._hedge import LEADERS
from pagemig.replay._results import Evaluation, Rolling
from pagemig.report._canvas import COLOURS, Picture, canvas, short
from pagemig.report._q_figures import q_figures
from pagemig.report._week import week

_MOST_POINTS = 4000
_TIMELINE = 1200  # requests
_MOST_LABELS = 40


def draw_figures(evaluation: Evaluation) -> dict[str, Picture]:
    """Those that the data allows, by name."""
    rolling, sites, drawn = evaluation.rolling, evaluation.model.space, q_figures(evaluation)
    if rolling is not None:
        if sites.period is None:
            drawn["timeline"] = _timeline(evaluation, rolling)
        else:
            drawn["week"] = week(evaluation, rolling)
        if sites.coordinates is not None and sites.origins.coordinates is not None:
            drawn["map"] = _map(evaluation)
    return drawn


def _timeline(evaluation: Evaluation, rolling: Rolling) -> Picture:
    """The costliest object, around the first time that the hedge left its plan."""
    workload, name = evaluation.workload, evaluation.model.tuning.recommended
    stretch = workload.test[rolling.by_object("opt").argmax()]
    rows = stretch.rows - workload.test_start
    leaders = rolling.leaders[rows] if name == "hedge" else None
    usual = LEADERS.index("plan" if "plan" in rolling.names else "rule")
    first = 0 if leaders is None else max(0, int((leaders > usual).argmax()) - _TIMELINE // 2)
    shown = slice(first, first + _TIMELINE)
    x, requests = np.arange(len(rows))[shown], workload.space.nearest[stretch.places[shown]]
    best, chosen = (rolling.positions[policy][rows[shown]] for policy in ("opt", name))
    used = _along_a_line(workload.space.distances, np.unique([requests, best, chosen]))
    level = np.zeros(len(workload.space), int)
    level[used] = np.arange(len(used))
    with canvas(size=(11, 2.2 + 0.11 * min(len(used), _MOST_LABELS))) as ((axis,),):
        axis.scatter(x, level[requests], 7, COLOURS["faint"], lw=0, label="request")
        axis.step(x, level[best] + 0.12, c=COLOURS["opt"], lw=1, where="post", label="optimum")
        axis.step(x, level[chosen] - 0.12, c=COLOURS["chosen"], lw=1.8, where="post", label=name)
        for number, who in enumerate(LEADERS):
            if number > usual and leaders is not None and (led := leaders[shown] == number).any():
                style = {"color": COLOURS[who], "alpha": 0.2, "lw": 0}
                label = f"fell back to the {who}"
                axis.fill_between(x, -0.5, len(used) - 0.5, where=led, label=label, **style)
        labelled = used[:: len(used) // _MOST_LABELS + 1]
        axis.set_yticks(level[labelled], [short(workload.space.names[v]) for v in labelled])
        axis.set_xlabel(f"test request of {short(stretch.name, 60)}")
        axis.figure.legend(loc="outside upper center", ncols=5)
    return axis.figure


def _along_a_line(d: Array, sites: Array) -> Array:
    """`sites` ordered so that near ones are mostly neighbours."""
    own = d[np.ix_(sites, sites)]
    a, b = np.unravel_index(own.argmax(), own.shape)
    return sites[np.argsort(own[a] - own[b], kind="stable") if len(np.unique(own)) > 2 else ...]


def _spread_out(d: Array, candidates: Array) -> list[int]:
    """The first of `candidates` that lie far enough apart for their labels not to overlap."""
    kept: list[int] = []
    for v in candidates:
        if (d[v, kept] > d.max() / 12).all():
            kept.append(v)
    return kept


def _map(evaluation: Evaluation) -> Picture:
    workload, sites = evaluation.workload, evaluation.model.space
    _, middle_lon = to_coordinates(unit_vectors(sites.coordinates).sum(axis=0)[None])[0]

    def unwrapped(coordinates: Array) -> tuple[Array, Array]:
        """Longitudes counted around the sites, so that the 180th meridian tears nothing."""
        return (coordinates[:, 1] - middle_lon + 180) % 360 - 180 + middle_lon, coordinates[:, 0]

    origins = sites.origins
    counts = workload.test_demand.totals(len(origins))
    busiest = sorted(workload.test, key=lambda own: -len(own.rows))
    with canvas(size=(7, 5.5)) as ((axis,),):
        for stretch in busiest[:50]:
            if (track := stretch.part.cut(0, _MOST_POINTS).to_requests().coordinates) is not None:
                axis.plot(*unwrapped(track), lw=0.6, alpha=0.5)
        sizes = (3 if len(origins) > 100 else 10) + 200 * counts / (counts.max() or 1)
        axis.scatter(
            *unwrapped(origins.coordinates), sizes, "none", edgecolors="black", lw=0.7, zorder=3
        )
        x, y = unwrapped(sites.coordinates)
        if sites.names != origins.names:
            axis.scatter(x, y, 45, COLOURS["chosen"], marker="s", zorder=4, label="host")
            axis.legend()
        served = np.bincount(sites.nearest, counts, len(sites))
        for v in _spread_out(sites.distances, np.argsort(-served)[:200]):
            label = short(sites.names[v])
            axis.annotate(label, (x[v], y[v]), (7, 3), textcoords="offset points", fontsize=7)
        axis.set_aspect(1 / max(0.2, np.cos(np.radians(np.mean(y)))), "datalim")
        axis.xaxis.set_major_formatter(lambda lon, _: f"{(lon + 180) % 360 - 180:.5g}")
        axis.set(xlabel="longitude", ylabel="latitude")
    return axis.figure
