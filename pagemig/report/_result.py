"""What `pagemig.evaluate` gives."""

import json
import os
from dataclasses import asdict, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pagemig.core._schedule import Costs
from pagemig.core.system._files import write_text
from pagemig.model._model import Model
from pagemig.report._answer import answer
from pagemig.report._evaluation import Evaluation
from pagemig.report._hosts import host_usage
from pagemig.report._page import page
from pagemig.report._remarks import remarks
from pagemig.report._replicas import replica_steps
from pagemig.report._tables import decisions, predictions, write_tables
from pagemig.report._text import amount, as_lines, preamble, protocol_title
from pagemig.upfront._q_curve import Curves, q_curves

if TYPE_CHECKING:
    from pagemig.report.figures._canvas import Picture


class Result:
    """Every policy's cost on the test part, and what to do about it. Print it, or `save` it.

    `pagemig.evaluate` makes it. Costs are in the unit of the distances. In the plane only the
    upfront protocol runs, so `rolling`, `decisions` and `recommended` are None.

    Attributes:
        summary: The content of results.json.
    """

    def __init__(self, evaluation: Evaluation, data: str, warnings: list[str]) -> None:
        self._evaluation, model, protocols = evaluation, evaluation.model, evaluation.summary()
        self.summary: dict[str, Any] = {
            "D": model.D,
            "horizon": model.horizon,
            "period": model.space.period and str(model.space.period),
            "data": data,
            "model": model.provenance.setting("model.name"),
            "trained_with": model.provenance.unusual(),
            "retrainings": len(model._successors),
            "recommended": self.recommended,
            **protocols,
            "answer": answer(evaluation),
            **remarks(evaluation, protocols),
            "hosts": host_usage(evaluation),
            "replicas": replica_steps(evaluation),
            "tuning": asdict(model.tuning),
            "warnings": warnings,
            "notes": [*evaluation.workload.notes, *(evaluation.upfront.given_notes or [])],
        }

    @property
    def model(self) -> Model:
        """The model that was evaluated, before any retraining. `Placer.load` takes it."""
        model = self._evaluation.model
        return replace(model, _successors=()) if model._successors else model

    @property
    def recommended(self) -> str | None:
        """The policy to run, "stay" or "hedge". It was chosen without a look at the test part."""
        return None if self._evaluation.rolling is None else self.model.tuning.recommended

    @property
    def rolling(self) -> pd.DataFrame | None:
        """What each policy paid with a fresh decision at every step.

        A row for each policy, with `cost`, `ratio` (the competitive ratio; NaN if the optimum costs
        nothing), `moves`, `move_cost` and `serve_cost`.
        """
        return None if self._evaluation.rolling is None else _table(self._evaluation.rolling)

    @property
    def upfront(self) -> pd.DataFrame:
        """As `rolling`, for the paper's protocol, in which ŝ is written before each episode."""
        return _table(self._evaluation.upfront)

    @cached_property
    def decisions(self) -> pd.DataFrame | None:
        """Where each policy of `rolling` kept the object, in a row for each step of the test part.

        The columns are `object`, `time` (UTC), `start` (its host before the test part), `request`
        (the origin; by periods `requests`, a count), and for each policy the host that served.
        """
        if (rolling := self._evaluation.rolling) is None:
            return None
        return _with_plain_text(decisions(self._evaluation, rolling))

    @property
    def episodes(self) -> pd.DataFrame:
        """A row for each episode of `upfront`: its object, its q, its start and the costs."""
        return self._evaluation.upfront.episodes.copy()

    @cached_property
    def predictions(self) -> pd.DataFrame | None:
        """The predicted sequence ŝ beside the true one, or None if there is no ŝ.

        A row is a step of an episode: `object`, `episode`, `step` (from 1) and `time` (UTC). Then
        come `request` and `predicted`, which name origins. By periods there is a row for each
        `origin` with any true `requests` or `predicted` ones. In the plane the columns are `x`,
        `y`, `predicted_x` and `predicted_y`.

        Past about 200,000 rows it holds a sample of whole episodes, the busy ones likelier.
        """
        table = predictions(self._evaluation)
        return None if table is None else _with_plain_text(table)

    @property
    def q_curve(self) -> pd.DataFrame | None:
        """How the mismatch rate drives the competitive ratio, or None if there is no ŝ.

        Up to about 300 episodes are played again, with a share of the model's errors `repaired`, or
        a share of its right predictions `spoiled`. Each row has those two shares, the `q` that
        results, and a ratio for each policy. It takes some seconds when it is first used, and is
        None too where the optimum costs nothing.
        """
        return None if self._q_curves is None else self._q_curves.random

    @property
    def hostile_curve(self) -> pd.DataFrame | None:
        """As `q_curve`, with `q` and the ratios, for a ŝ whose errors are meant to do harm.

        That ŝ is right but for one burst in each episode, which points as far away as it can.
        """
        return None if self._q_curves is None else self._q_curves.hostile

    @cached_property
    def _q_curves(self) -> Curves | None:
        evaluation = self._evaluation
        return q_curves(evaluation.model, evaluation.lineup, evaluation.upfront.sample)

    @cached_property
    def figures(self) -> dict[str, "Picture"]:
        """The report's figures by name, as matplotlib `Figure`s."""
        # matplotlib writes a cache when it is imported, and `evaluate` must write nothing.
        from pagemig.report.figures._draw import draw_figures

        return draw_figures(self._evaluation, self._q_curves)

    @property
    def curves(self) -> list[tuple[int, dict[str, Any]]]:
        """Points for a tracker's charts, as pairs of a step and {series: value or values}.

        The step is q or η/opt in thousandths, or for `q_by_step` the steps ahead.
        """
        points: list[tuple[int, dict[str, Any]]] = []
        if (curves := self._q_curves) is not None:
            random = curves.random.drop(columns=["repaired", "spoiled"])
            for series, table in {"q_curve": random, "hostile_curve": curves.hostile}.items():
                for ratios in table.to_dict("records"):
                    points.append((round(1000 * ratios.pop("q")), {series: ratios}))
        return points + self._evaluation.curves()

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write results.json, report.html, the tables as CSV and the figures as PNG.

        Args:
            folder: It is made if need be. Files of the same names are replaced, each atomically.

        Returns:
            The files, in the order of `files` in results.json.

        Raises:
            InputError: The folder cannot be written.
        """
        from pagemig.report.figures._canvas import save_figure

        folder = Path(os.path.expanduser(folder))
        files = [folder / "results.json", folder / "report.html"]
        files += write_tables(self._evaluation, self._q_curves, folder)
        pictures = [
            save_figure(figure, folder / f"{name}.png") for name, figure in self.figures.items()
        ]
        results = self.summary | {"files": [path.name for path in files + pictures]}
        write_text(
            folder / "report.html", page(self._evaluation, results, self._q_curves, pictures)
        )
        write_text(folder / "results.json", json.dumps(results, indent=2, allow_nan=False) + "\n")
        return files + pictures

    def __repr__(self) -> str:
        return as_lines(self.summary)

    def _repr_html_(self) -> str:
        summary, formats = self.summary, {"cost": amount, "ratio": "{:.3f}".format}
        parts = [f"<h3>{escape(summary['answer']['headline'])}</h3>"]
        parts.append(_html_list(summary["answer"]["sentences"] + summary["warnings"]))
        parts.append(_html_list(summary["hosts"]["remarks"] if summary["hosts"] else []))
        parts.append(f"<p>{escape(' '.join(preamble(summary)))}</p>")
        for name, table in {"upfront": self.upfront, "rolling": self.rolling}.items():
            if table is not None:
                shown = table[["cost", "ratio", "moves"]].sort_values("cost")
                parts.append(f"<h4>{escape(protocol_title(summary, name))}</h4>")
                parts.append(shown.to_html(formatters=formats, na_rep="–"))
                parts.append(_html_list(summary["remarks"][name]))
        return "\n".join(parts)


def _table(costs: Costs) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(costs.totals(), orient="index")
    return table.astype({"ratio": float}).rename_axis("policy")


def _with_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the columns of categories into text, which compares and groups with no surprise."""
    return table.astype(dict.fromkeys(table.select_dtypes("category"), str))


def _html_list(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"
