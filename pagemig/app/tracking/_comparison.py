"""The jobs of a sweep side by side: a row each, and q against the ratio across them."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pagemig.app.tracking._run import route
from pagemig.core._settings import flatten
from pagemig.core.system._files import write_text
from pagemig.report.figures._canvas import COLOURS, canvas, plain_log_axis, short

_SHOWN = {
    "upfront": ("follow", "robust", "robust_tuned"),
    "rolling": ("hedge", "plan", "timetable", "decay", "stay"),
}
_SHOWN["validation"] = _SHOWN["rolling"]
_MOST_LETTERS = 5000  # of a run's description
_MOST_LABELS = 20


class Comparison:
    """Sets the jobs of a sweep side by side.

    Args:
        rows: Each has `job`, `settings`, and for each protocol `q` and the policies' ratios.

    Attributes:
        table: The settings that differ, then columns such as `upfront.q` and `rolling.hedge`.
    """

    def __init__(self, rows: list[dict[str, Any]]) -> None:
        self._rows = rows = sorted(rows, key=lambda row: row["job"])
        settings = pd.DataFrame([row["settings"] for row in rows])
        self._swept = settings.loc[:, settings.nunique(dropna=False) > 1]
        figures = [
            f"{protocol}.{name}" for protocol, names in _SHOWN.items() for name in ("q", *names)
        ]
        whole = pd.DataFrame([flatten(row) for row in rows])
        rest = whole.reindex(columns=[*figures, "recommended", "error", "run_id"])
        self.table = pd.concat([whole["job"], self._swept, rest.dropna(axis=1, how="all")], axis=1)
        self._figures = [name for name in figures if name in self.table]

    def _cells(self) -> pd.DataFrame:
        """Give the table as text, without the run ids."""
        table = self.table.drop(columns="run_id", errors="ignore")
        texts = {
            name: table[name].map("{:.3f}".format, na_action="ignore") for name in self._figures
        }
        if "error" in table:
            texts["error"] = table["error"].map(lambda text: short(text, 60), na_action="ignore")
        return table.assign(**texts).map(lambda cell: "-" if pd.isna(cell) else str(cell))

    def __str__(self) -> str:
        columns, above = [], ""
        for name, cells in self._cells().items():
            group, _, label = name.partition(".") if name in self._figures else ("", "", name)
            column = [group if group != above else "", label, *cells]
            columns.append([cell.ljust(max(map(len, column))) for cell in column])
            above = group
        lines = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
        if self._figures:
            lines.append("Under each policy is its cost over the optimum.")
        return "\n".join(lines).lstrip("\n")

    def markdown(self) -> str:
        """Give as much of the table as a run's description holds, with a link to each job's run."""
        cells = self._cells().map(lambda cell: re.sub(r"([|\\`*_<>\[\]])", r"\\\1", cell))
        cells["job"] = [
            f"[{row['job']}]({route(row['experiment_id'], row['run_id'])})"
            if row.get("run_id")
            else str(row["job"])
            for row in self._rows
        ]
        heads = [name.replace(".", " ") if name in self._figures else name for name in cells]
        lines = [heads, ["---"] * len(heads), *cells.to_numpy().tolist()]
        text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        if len(text) > _MOST_LETTERS:
            return text[: _MOST_LETTERS - 50].rpartition("\n")[0] + "\n\nsweep.csv has every job."
        return text

    def save(self, folder: Path) -> list[Path]:
        """Write the table, and the figure if any job has a q."""
        files = [folder / "sweep.csv"]
        write_text(files[0], self.table.to_csv(index=False, lineterminator="\n"))
        if protocols := [protocol for protocol in _SHOWN if f"{protocol}.q" in self.table]:
            files.append(folder / "q_vs_ratio.png")
            with canvas(files[1], 1, len(protocols), (5 * len(protocols), 4)) as axes:
                for axis, protocol in zip(axes[0], protocols, strict=True):
                    self._draw(axis, protocol)
        return files

    def _draw(self, axis: Any, protocol: str) -> None:
        """Plot each job's ratios against its q."""
        table = self.table.dropna(subset=f"{protocol}.q").sort_values(f"{protocol}.q")
        q = table[f"{protocol}.q"]
        colours = [COLOURS[role] for role in ("follow", "robust", "lazy", "rule", "faint")]
        for name, colour, marker in zip(_SHOWN[protocol], colours, "os^v_", strict=False):
            if (ratios := table.get(f"{protocol}.{name}")) is not None:
                # Only the first is filled, so that equal ratios do not hide each other.
                style = {"fillstyle": "none", "markersize": 9} if axis.lines else {}
                axis.plot(q, ratios, marker, color=colour, label=name, **style)
        axis.set(xlabel=f"{protocol}: mismatch rate q", ylabel="cost over the optimum")
        if not axis.lines:
            return
        axis.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=5)
        if axis.get_ylim()[1] > 4:
            plain_log_axis(axis)
        axis.margins(x=0.12)
        if len(table) <= _MOST_LABELS:
            self._name_jobs(axis, q)

    def _name_jobs(self, axis: Any, q: pd.Series) -> None:
        """Draw a line at each job's q, with its name above. Close names are pushed apart."""
        (low, high), last = axis.get_xlim(), -1.0
        for rank, (row, job_q) in enumerate(q.items()):
            at = (job_q - low) / (high - low)
            last = min(max(at, last + 0.045), 1 - 0.045 * (len(q) - 1 - rank))
            settings = self._swept.loc[row].items()
            name = " ".join(
                value if key in ("model", "data") else f"{key}={value}" for key, value in settings
            )
            axis.axvline(job_q, color="0.9", linewidth=0.8, zorder=0)
            axis.annotate(
                short(name or "job 0"),
                (at, 1),
                (last, 1.04),
                xycoords="axes fraction",
                rotation=90,
                ha="center",
                va="bottom",
                fontsize=8,
                arrowprops={"arrowstyle": "-", "color": "0.8", "relpos": (0.5, 0)},
            )
