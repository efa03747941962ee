"""The predicted sequence ŝ against the true one, in a good, a typical and a bad episode."""

from typing import Any

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._spaces import Plane, Sites
from pagemig.report._evaluation import Evaluation
from pagemig.report.figures._canvas import COLOURS, Picture, canvas, short, site_axis

_RANKS = {"good": 0.1, "typical": 0.5, "bad": 0.9}  # quantiles of the episodes' errors
_ORIGIN_COLOURS = "#0072B2", "#D55E00", "#009E73"


def predicted_against_true(evaluation: Evaluation) -> Picture | None:
    """Draw three of the costlier half of the kept episodes, or nothing if none has a request."""
    space, upfront = evaluation.model.space, evaluation.upfront
    episodes = {episode.id: episode for episode in upfront.listed + upfront.sample}
    table = upfront.episodes.set_index(["object", "episode"]).loc[list(episodes)]
    table = table.dropna(subset="q")
    table = table[table["opt"] >= table["opt"].median()].sort_values(["q", "error"])
    if table.empty:
        return None
    with canvas(None, 1, len(_RANKS), (11, 3.6)) as (axes,):
        for axis, (kind, rank) in zip(axes, _RANKS.items(), strict=True):
            row = table.iloc[int(rank * len(table))]
            episode, (name, number) = episodes[row.name], row.name
            assert episode.predicted is not None
            if isinstance(space, Plane):
                _draw_points(axis, episode.requests, episode.predicted)
            elif space.period is None:
                _draw_sites(axis, space.origins, episode.requests, episode.predicted)
            else:
                _draw_counts(axis, space.origins, episode.requests, episode.predicted)
            axis.set_title(f"{kind}: q = {row['q']:.3f}\n{short(name)}, episode {number}")
        if space.period is None:
            handles, labels = axes[0].get_legend_handles_labels()
            axes[0].figure.legend(handles, labels, loc="outside lower center", ncols=2)
        else:
            axes[0].set_ylabel("requests: s solid, ŝ dashed")
    return axes[0].figure


def _draw_points(axis: Any, true: Array, predicted: Array) -> None:
    axis.plot(*true.T, "o-", c=COLOURS["faint"], ms=4, lw=0.5, label="s, the true requests")
    axis.plot(*predicted.T, ".-", c=COLOURS["follow"], ms=4, lw=1, label="ŝ, the predicted ones")
    axis.set(xlabel="x", ylabel="y")


def _draw_sites(axis: Any, origins: Sites, true: Array, predicted: Array) -> None:
    level = site_axis(axis, origins, np.unique([true, predicted]), most_labels=16)
    steps = np.arange(len(true)) + 1
    axis.scatter(steps, level[true], 45, "#bbbbbb", lw=0, label="s, the true requests")
    axis.scatter(steps, level[predicted], 7, COLOURS["follow"], lw=0, label="ŝ, the predicted ones")
    axis.set_xlabel("request of the episode")


def _draw_counts(axis: Any, origins: Sites, true: Array, predicted: Array) -> None:
    periods = np.arange(len(true)) + 1
    busiest = np.argsort(-(true + predicted).sum(axis=0), kind="stable")
    busiest = np.sort(busiest[: len(_ORIGIN_COLOURS)])  # so that like panels have like colours
    for origin, colour in zip(busiest, _ORIGIN_COLOURS, strict=False):
        axis.plot(periods, true[:, origin], c=colour, lw=1.2)
        axis.plot(periods, predicted[:, origin], "--", c=colour, lw=1.2)
    names = [short(origins.names[origin], 16) for origin in busiest]
    axis.legend(axis.lines[::2], names, loc="upper center", ncols=3, fontsize=7, columnspacing=1)
    axis.set(xlabel="period of the episode", ylim=(0, 1.12 * axis.get_ylim()[1]))
