"""The figures of one evaluation."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._globe import to_coordinates, unit_vectors
from pagemig.policies._hedge import LEADERS
from pagemig.replay._results import Evaluation, Rolling, Upfront
from pagemig.report._canvas import COLOURS, Picture, canvas, plain_log_axis, short

_MOST_POINTS = 4000
_TIMELINE = 1200  # requests
_MOST_LABELS = 40


def draw_figures(evaluation: Evaluation) -> dict[str, Picture]:
    """Those that the data allows, by name."""
    upfront, rolling = evaluation.upfront, evaluation.rolling
    drawn = {}
    if upfront.forecast and len(upfront.rated):
        drawn["ratio_vs_q"] = _ratio_against_q(upfront, rolling is None)
    if upfront.forecast:
        drawn["q_by_step"] = _q_by_step(upfront)
    if rolling is not None:
        drawn["timeline"] = _timeline(evaluation, rolling)
        if evaluation.model.space.coordinates is not None:
            drawn["map"] = _map(evaluation)
    return drawn


def _ratio_against_q(upfront: Upfront, in_plane: bool) -> Picture:
    rated = upfront.rated
    # In the plane every prediction is a mismatch, unless there is a tolerance.
    measure = "error" if in_plane and rated["q"].nunique() == 1 else "q"
    trend, shown = upfront.binned(measure), rated[:: len(rated) // _MOST_POINTS + 1]
    with canvas(None, 1, 4, (11, 3.5), sharex=True, sharey=True) as axes:
        for axis, name in zip(axes[0], ("follow", "lazy", "robust", "westbrook"), strict=True):
            ratios = shown[name] / shown["opt"]
            axis.scatter(
                shown[measure], ratios, 9, COLOURS[name], alpha=0.35, lw=0, label="episode"
            )
            axis.plot(trend[measure], trend[name], "o-", c="black", ms=3, lw=1.2, label="binned")
            rho = upfront.spearman(measure, name)
            axis.set_title(name if rho is None else f"{name}: rank correlation {rho:.2f}")
            axis.set_xlabel("mismatch rate q" if measure == "q" else "mean forecast error")
        axes[0, 0].set_ylabel("cost over the optimum")
        axes[0, 0].legend(loc="upper left")
        plain_log_axis(axes[0, 0])
    return axis.figure


def _q_by_step(upfront: Upfront) -> Picture:
    with canvas(size=(7, 2.8)) as ((axis,),):
        axis.plot(np.arange(len(upfront.q_by_step)) + 1, upfront.q_by_step, c=COLOURS["follow"])
        axis.axhline(1 / 24, c=COLOURS["faint"], ls="--", label="1/24, the limit of the proof")
        axis.set(xlabel="steps ahead", ylabel="mismatch rate q")
        axis.set_ylim(bottom=0)
        axis.legend()
    return axis.figure


def _timeline(evaluation: Evaluation, rolling: Rolling) -> Picture:
    """The costliest object, around the first time that the hedge left its plan."""
    workload, name = evaluation.workload, evaluation.model.tuning.recommended
    stretch = workload.test[rolling.by_object("opt").argmax()]
    rows = stretch.rows - workload.test_start
    leaders = rolling.leaders[rows] if rolling.leaders is not None and name == "hedge" else None
    first = 0 if leaders is None else max(0, int((leaders > 0).argmax()) - _TIMELINE // 2)
    shown = slice(first, first + _TIMELINE)
    x, requests = np.arange(len(rows))[shown], stretch.places[shown]
    best, chosen = (rolling.positions[policy][rows[shown]] for policy in ("opt", name))
    used = _along_a_line(workload.space.distances, np.unique([requests, best, chosen]))
    level = np.zeros(len(workload.space), int)
    level[used] = np.arange(len(used))
    with canvas(size=(11, 2.2 + 0.11 * min(len(used), _MOST_LABELS))) as ((axis,),):
        axis.scatter(x, level[requests], 7, COLOURS["faint"], lw=0, label="request")
        axis.step(x, level[best] + 0.12, c=COLOURS["opt"], lw=1, where="post", label="optimum")
        axis.step(x, level[chosen] - 0.12, c=COLOURS["chosen"], lw=1.8, where="post", label=name)
        for number, who in enumerate(LEADERS):
            if number and leaders is not None and (led := leaders[shown] == number).any():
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

    counts = np.bincount(workload.places[workload.test_start :], minlength=len(sites))
    with canvas(size=(7, 5.5)) as ((axis,),):
        for stretch in workload.test[:50]:
            if (track := stretch.requests.cut(stretch.first).coordinates) is not None:
                axis.plot(*unwrapped(track[:_MOST_POINTS]), lw=0.6, alpha=0.5)
        x, y = unwrapped(sites.coordinates)
        axis.scatter(x, y, 10 + 200 * counts / counts.max(), "none", edgecolors="black", zorder=3)
        for v in _spread_out(sites.distances, np.argsort(-counts)[:200]):
            label = short(sites.names[v])
            axis.annotate(label, (x[v], y[v]), (7, 3), textcoords="offset points", fontsize=7)
        axis.set_aspect(1 / max(0.2, np.cos(np.radians(np.mean(y)))), "datalim")
        axis.xaxis.set_major_formatter(lambda lon, _: f"{(lon + 180) % 360 - 180:.5g}")
        axis.set(xlabel="longitude", ylabel="latitude")
    return axis.figure
