"""What `pagemig.evaluate` gives."""

import json
import os
from dataclasses import asdict
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pagemig.core.system._files import write_text
from pagemig.model._model import Model
from pagemig.replay._results import Costs, Evaluation
from pagemig.report._page import page
from pagemig.report._remarks import remarks
from pagemig.report._tables import decisions, write_tables
from pagemig.report._text import amount, as_lines
from pagemig.report._verdict import answer

if TYPE_CHECKING:
    from pagemig.report._canvas import Picture


class Result:
    """Every policy's cost on the test part, and what to do about it. Print it, or `save` it.

    `summary` is the content of results.json. In the plane only the upfront protocol runs, so
    `rolling`, `decisions` and `recommended` are None.
    """

    def __init__(self, evaluation: Evaluation, data: str, warnings: list[str]) -> None:
        self._evaluation, model, figures = evaluation, evaluation.model, evaluation.summary()
        self.summary: dict[str, Any] = {
            "D": model.D,
            "horizon": model.horizon,
            "period": model.space.period and str(model.space.period),
            "data": data,
            "model": model.provenance.setting("model.name"),
            "recommended": self.recommended,
            **figures,
            "answer": answer(evaluation),
            **remarks(evaluation, figures),
            "tuning": asdict(model.tuning),
            "warnings": warnings,
            "notes": list(evaluation.workload.notes),
        }

    @property
    def model(self) -> Model:
        return self._evaluation.model

    @property
    def recommended(self) -> str | None:
        """The policy to run. It was chosen without a look at the test part."""
        return None if self._evaluation.rolling is None else self.model.tuning.recommended

    @property
    def rolling(self) -> pd.DataFrame | None:
        """Each policy's cost, ratio and moves, with a fresh decision at every step."""
        return None if self._evaluation.rolling is None else _table(self._evaluation.rolling)

    @property
    def upfront(self) -> pd.DataFrame:
        """The same for the paper's protocol, in which ŝ is written before each episode."""
        return _table(self._evaluation.upfront)

    @cached_property
    def decisions(self) -> pd.DataFrame | None:
        """Rolling: each policy's position at each step of the test part."""
        if (rolling := self._evaluation.rolling) is None:
            return None
        table = decisions(self._evaluation, rolling)
        return table.astype(dict.fromkeys(table.select_dtypes("category"), str))

    @property
    def episodes(self) -> pd.DataFrame:
        """Upfront: each episode's q, and what each policy paid there."""
        return self._evaluation.upfront.episodes.copy()

    @cached_property
    def figures(self) -> dict[str, "Picture"]:
        """The report's figures by name, as matplotlib `Figure`s."""
        from pagemig.report._figures import draw_figures  # matplotlib writes a cache on import

        return draw_figures(self._evaluation)

    @property
    def curves(self) -> list[tuple[int, dict[str, Any]]]:
        """Series for a tracker. A step is q or η/opt in thousandths, or a step ahead."""
        return self._evaluation.curves()

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write results.json, report.html, the tables and the figures, and return the files."""
        from pagemig.report._canvas import save_figure

        folder = Path(os.path.expanduser(folder))
        files = [folder / "results.json", folder / "report.html"]
        files += write_tables(self._evaluation, folder)
        pictures = [save_figure(own, folder / f"{name}.png") for name, own in self.figures.items()]
        results = self.summary | {"files": [path.name for path in files + pictures]}
        write_text(folder / "report.html", page(self._evaluation, results, pictures))
        write_text(folder / "results.json", json.dumps(results, indent=2, allow_nan=False) + "\n")
        return files + pictures

    def __repr__(self) -> str:
        return as_lines(self.summary)

    def _repr_html_(self) -> str:
        words, formats = self.summary["answer"], {"cost": amount, "ratio": "{:.3f}".format}
        parts = [f"<h3>{escape(words['headline'])}</h3>"]
        parts += [
            f"<p>{escape(own)}</p>"
            for own in (" ".join(words["sentences"]), *self.summary["warnings"])
        ]
        for name, table in {"rolling": self.rolling, "upfront": self.upfront}.items():
            if table is not None:
                shown = table[["cost", "ratio", "moves"]].sort_values("cost")
                parts += [f"<h4>{name}</h4>", shown.to_html(formatters=formats, na_rep="–")]
                parts += [f"<div>{escape(line)}</div>" for line in self.summary["remarks"][name]]
        return "\n".join(parts)


def _table(costs: Costs) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(costs.totals(), orient="index")
    return table.astype({"ratio": float}).rename_axis("policy")
