"""What all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pagemig.core.system._files import replacing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {
    "opt": "#000000",
    "follow": "#0072B2",
    "lazy": "#009E73",
    "robust": "#D55E00",
    "robust_tuned": "#E69F00",
    "plan": "#009E73",
    "hedge": "#0072B2",
    "westbrook": "#CC79A7",
    "chosen": "#0072B2",
    "rule": "#E69F00",
    "guard": "#D55E00",
    "faint": "#999999",
}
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
    with replacing(path) as draft:
        draft.write_bytes(figure._repr_png_())
    return path


def plain_log_axis(axis: Any) -> None:
    """A logarithmic y-axis labelled 1, 1.5, 2, … rather than with powers of ten."""
    axis.set_yscale("log")
    low, high = axis.get_ylim()
    if high / low < 1.5:  # too narrow for a logarithm to matter
        axis.set_yscale("linear")
        return
    steps = [1, 1.1, 1.25, 1.5, 2, 3, 5] if high / low < 8 else [1, 2, 3, 5]
    ticks = [step * 10**power for power in range(-2, 9) for step in steps]
    ticks = [tick for tick in ticks if low <= tick <= high]
    axis.set_yticks(ticks, [f"{tick:,g}" for tick in ticks])
    axis.minorticks_off()


def short(name: str, most: int = 24) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return printable if len(printable) <= most else printable[: most - 1] + "…"
