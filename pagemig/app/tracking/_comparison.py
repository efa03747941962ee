"""The jobs of a sweep side by side: a row each, and q against the ratio across them."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pagemig.app.tracking._run import route
from pagemig.core._settings import flatten
from pagemig.core.system._files import write_text
from pagemig.report.figures._canvas import short
from pagemig.report.figures._sweep import draw_sweep

_FALLBACKS = "westbrook", "work_function", "robust_fallback"
_SHOWN = {
    "upfront": ("follow", "robust", "robust_budget", "robust_tuned", "stay", *_FALLBACKS),
    "rolling": ("hedge", "plan", "timetable", "decay", "stay"),
}
_SHOWN["validation"] = _SHOWN["rolling"]
_SEEDS = ["seed", "data.seed"]
_MOST_LETTERS = 5000  # of a run's description
_OVER_SEEDS = "The mean and the standard deviation over the seeds:"


class SweepTable:
    """Sets the jobs of a sweep side by side.

    Args:
        rows: Each has `job`, `settings`, and for each protocol `q` and the policies' ratios. `own`
            names the user's policies.

    Attributes:
        table: The settings that differ, then columns such as `upfront.q` and `rolling.hedge`.
        over_seeds: If seeds differ, a row for each of the other settings, with `seeds`, their
            number, and for each figure its `.mean` and its standard `.deviation`. Otherwise None.
    """

    def __init__(self, rows: list[dict[str, Any]]) -> None:
        self._rows = rows = sorted(rows, key=lambda row: row["job"])
        settings = pd.DataFrame([row["settings"] for row in rows])
        self._swept = settings.loc[:, settings.nunique(dropna=False) > 1]
        own = [name for row in rows for name in row.get("own", ())]
        self._shown = {key: list(dict.fromkeys([*names, *own])) for key, names in _SHOWN.items()}
        figures = [f"{key}.{name}" for key, names in self._shown.items() for name in ("q", *names)]
        whole = pd.DataFrame([flatten(row) for row in rows])
        rest = whole.reindex(
            columns=[*figures, "optimized", "recommended", "trained_with", "error", "run_id"]
        )
        self.table = pd.concat([whole["job"], self._swept, rest.dropna(axis=1, how="all")], axis=1)
        self._figures = [name for name in figures if name in self.table]
        self._figures += ["optimized"] * ("optimized" in self.table)
        self._settings = [key for key in self._swept if key not in _SEEDS]
        self.over_seeds = None
        if self._figures and len(self._settings) < len(self._swept.columns):
            self.over_seeds = self._summed_up(self._settings)

    def _summed_up(self, settings: list[str]) -> pd.DataFrame:
        """Give the mean and the deviation of each figure, over jobs that share `settings`."""
        table = self.table.dropna(subset=self._figures, how="all")
        keys = [table[key] for key in settings] or [pd.Series(0, table.index)]
        groups = table.groupby(keys, sort=False, dropna=False)
        columns = {"seeds": groups.size()}
        for name in self._figures:
            columns |= {
                f"{name}.mean": groups[name].mean(),
                f"{name}.deviation": groups[name].std(),
            }
        return pd.DataFrame(columns).reset_index(drop=not settings)

    def _label(self, row: pd.Series) -> str:
        """Name a row of `_summed_up` by its settings."""
        return " ".join(
            str(row[key]) if key in ("model", "data") else f"{key}={row[key]}"
            for key in self._settings
        )

    def metrics(self) -> dict[str, dict[str, float]]:
        """Give the means and deviations over the seeds, for the parent run."""
        if self.over_seeds is None:
            return {}
        columns = [f"{name}.{kind}" for name in self._figures for kind in ("mean", "deviation")]
        return {
            self._label(row) or "all": {
                name.replace(".", "/"): float(row[name]) for name in columns
            }
            for _, row in self.over_seeds.iterrows()
        }

    def _seed_cells(self) -> pd.DataFrame:
        """Give `over_seeds` as text."""
        table = self.over_seeds
        assert table is not None
        cells = table[[*self._settings, "seeds"]].astype(str)
        for name in self._figures:
            pairs = zip(table[f"{name}.mean"], table[f"{name}.deviation"], strict=True)
            cells[name] = [
                f"{mean:.3f} ± {spread:.3f}".replace("nan", "-") for mean, spread in pairs
            ]
        return cells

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
        text = self._laid_out(self._cells())
        if self._figures:
            text += "\nUnder each policy is its cost over the optimum."
        if self.over_seeds is not None:
            text += f"\n\n{_OVER_SEEDS}\n{self._laid_out(self._seed_cells())}"
        return text

    def _laid_out(self, table: pd.DataFrame) -> str:
        columns, above = [], ""
        for name, cells in table.items():
            group, _, label = name.rpartition(".") if name in self._figures else ("", "", name)
            column = [group if group != above else "", label, *cells]
            columns.append([cell.ljust(max(map(len, column))) for cell in column])
            above = group
        lines = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
        return "\n".join(lines).lstrip("\n")

    def markdown(self) -> str:
        """Give as much of the table as a run's description holds, with a link to each job's run."""
        cells = self._cells().map(_escaped)
        cells["job"] = [
            f"[{row['job']}]({route(row['experiment_id'], row['run_id'])})"
            if row.get("run_id")
            else str(row["job"])
            for row in self._rows
        ]
        text = self._as_markdown(cells)
        if self.over_seeds is not None:
            means = self._as_markdown(self._seed_cells().map(_escaped))
            text = f"{_OVER_SEEDS}\n\n{means}\nEach job:\n\n{text}"
        if len(text) > _MOST_LETTERS:
            return text[: _MOST_LETTERS - 50].rpartition("\n")[0] + "\n\nsweep.csv has every job."
        return text

    def _as_markdown(self, cells: pd.DataFrame) -> str:
        heads = [name.replace(".", " ") if name in self._figures else name for name in cells]
        lines = [heads, ["---"] * len(heads), *cells.to_numpy().tolist()]
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def save(self, folder: Path) -> list[Path]:
        """Write the tables, and the figure if any job has a q."""
        files = []
        for name, table in {"sweep": self.table, "over_seeds": self.over_seeds}.items():
            if table is not None:
                files.append(folder / f"{name}.csv")
                write_text(files[-1], table.to_csv(index=False, lineterminator="\n"))
        if protocols := [protocol for protocol in _SHOWN if f"{protocol}.q" in self.table]:
            points = self._summed_up(self._settings)
            points.index = pd.Index([self._label(row) or "all" for _, row in points.iterrows()])
            shown = {
                protocol: [name for name in self._shown[protocol] if name != "robust_tuned"]
                for protocol in protocols
            }
            files.append(draw_sweep(points, shown, folder / "q_vs_ratio.png"))
        return files


def _escaped(cell: str) -> str:
    return re.sub(r"([|\\`*_<>\[\]])", r"\\\1", cell)
