"""What all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from pagemig.core._arrays import Array
from pagemig.core._spaces import Period, Sites
from pagemig.core.system._files import replacing

RATIO = "competitive ratio"  # the label of an axis
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "opt": "#000000",
    "follow": "#0072B2",
    "lazy": "#009E73",
    "robust": "#D55E00",
    "robust_budget": "#009E73",
    "robust_tuned": "#E69F00",
    "plan": "#009E73",
    "hedge": "#0072B2",
    "westbrook": "#CC79A7",
    "chosen": "#0072B2",
    "rule": "#E69F00",
    "guard": "#D55E00",
    "faint": "#999999",
}
OWN_COLOURS = "#E69F00", "#56B4E9", "#000000", "#7F3C8D"  # for the user's policies, in turn
_STYLE: Any = {
    "text.parse_math": False,  # a site may be named $x$
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


class Picture(Figure):
    """A figure that keeps its style whenever it is drawn, and that a notebook shows by itself."""

    def draw(self, renderer: Any) -> None:
        with _styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=120)
        return buffer.getvalue()


@contextmanager
def canvas(
    path: Path | None = None,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (9, 3.4),
    **shared: Any,
) -> Iterator[Any]:
    """Yield a rows × columns grid of axes. With a `path`, save it as a PNG when the block ends."""
    with _styled():
        figure = Picture(size, layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False, **shared)
    if path is not None:
        save_figure(figure, path)


def save_figure(figure: Picture, path: Path) -> Path:
    """Write `figure` to `path` as a PNG, atomically, and give the path."""
    with replacing(path) as draft:
        draft.write_bytes(figure._repr_png_())
    return path


def plain_log_axis(axis: Any) -> None:
    """Make the y-axis logarithmic, and label it 1, 1.5, 2, … rather than with powers of ten."""
    axis.set_yscale("log")
    low, high = axis.get_ylim()
    if high / low < 1.5:  # too narrow for a logarithm to matter
        axis.set_yscale("linear")
        return
    steps = [1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5] if high / low < 8 else [1, 2, 3, 5]
    ticks = [step * 10**power for power in range(-2, 9) for step in steps]
    ticks = [tick for tick in ticks if low <= tick <= high]
    axis.set_yticks(ticks, [f"{tick:,g}" for tick in ticks])
    axis.minorticks_off()


def site_axis(axis: Any, sites: Sites, used: Array, most_labels: int) -> Array:
    """List the `used` sites on the y-axis, near ones mostly together, and give each site's y."""
    distances = sites.distances[np.ix_(used, used)]
    if len(np.unique(distances)) > 2:
        one_end, other_end = np.unravel_index(distances.argmax(), distances.shape)
        used = used[np.argsort(distances[one_end] - distances[other_end], kind="stable")]
    level = np.zeros(len(sites), int)
    level[used] = np.arange(len(used))
    labelled = used[:: len(used) // most_labels + 1]
    axis.set_yticks(level[labelled], [short(sites.names[site]) for site in labelled])
    return level


def period_axis(axis: Any, period: Period, start: int | None, periods: int) -> Array:
    """Span the x-axis over so many periods from the time `start`, and give their edges on it."""
    edges = np.arange(periods + 1)
    axis.set_xlabel("test period")
    if period.timed and start is not None:
        edges = dates.date2num((start + edges * period.length).view("M8[ns]"))
        axis.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        axis.set_xlabel("UTC")
    axis.set_xlim(edges[0], edges[-1])
    return edges


def short(name: str, most: int = 24) -> str:
    """Make a user's name fit a label: printable, and of at most so many letters."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return printable if len(printable) <= most else printable[: most - 1] + "…"
