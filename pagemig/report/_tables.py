"""The tables of an evaluation, and their CSV files."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pagemig.core._arrays import Array
from pagemig.core._spaces import Plane
from pagemig.core._trace import NO_TIME, Labels
from pagemig.core.system._files import replacing
from pagemig.core.system._progress import with_progress
from pagemig.replay._results import Rolling
from pagemig.report._evaluation import Evaluation
from pagemig.upfront._q_curve import Curves

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r']")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_ROWS_AT_ONCE = 200_000


def as_text(names: Iterable[str]) -> list[str]:
    """Put an apostrophe in front of each name that a spreadsheet would run as a formula.

    >>> as_text(["=1+1", "-5", "it's"])
    ["'=1+1", '-5', "it's"]
    """
    return [
        f"'{name}" if _FORMULA.match(name) and not _NUMBER.fullmatch(name) else name
        for name in names
    ]


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write `table` as CSV without its index, atomically. Its text stays text."""
    text = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    safe = table.copy()
    for name in text:
        safe[name] = as_text(table[name])
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, header=as_text(table.columns))


def write_tables(evaluation: Evaluation, curves: Curves | None, folder: Path) -> list[Path]:
    """Write the tables that this evaluation has into `folder`, and list the files."""
    files = [folder / "episodes.csv"]
    write_table(evaluation.upfront.episodes, files[-1])
    if curves is not None:
        for name, table in zip(("q_curve", "hostile_curve", "assumption"), curves, strict=True):
            files.append(folder / f"{name}.csv")
            write_table(table, files[-1])
    if (predicted := predictions(evaluation)) is not None:
        files.append(folder / "predictions.csv")
        _write_long(predicted, files[-1])
    if evaluation.rolling is None:
        return files
    hosts, origins = evaluation.model.space.hosts, evaluation.model.space.hosts.origins
    files.append(folder / "distances.csv")
    _write_matrix(hosts.distances, "site", hosts.names, hosts.names, files[-1])
    if origins.names != hosts.names or not np.array_equal(hosts.serve, hosts.distances):
        files.append(folder / "serve.csv")
        _write_matrix(hosts.serve, "origin", origins.names, hosts.names, files[-1])
    files.append(folder / "decisions.csv")
    _write_long(decisions(evaluation, evaluation.rolling), files[-1])
    return files


def _write_matrix(
    costs: Array, corner: str, down: list[str], across: list[str], path: Path
) -> None:
    with replacing(path) as draft:
        pd.DataFrame(costs, as_text(down), as_text(across)).to_csv(draft, index_label=corner)


def decisions(evaluation: Evaluation, rolling: Rolling) -> pd.DataFrame:
    """Build `Result.decisions`, with names as categories."""
    workload, sites = evaluation.workload, evaluation.model.space
    test, demand = workload.steps[workload.test_start :], workload.test_demand
    times = np.full(len(test), NO_TIME) if test.times is None else test.times
    columns = {
        "object": test.objects.column(),
        "time": pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC"),
        "start": Labels(rolling.starts, sites.names).column(),
    }
    if sites.period is None:
        columns["request"] = Labels(demand.to_requests().places, sites.origins.names).column()
    else:
        columns["requests"] = np.where(demand.known_steps(), demand.volumes, np.nan)
    positions = {
        name: Labels(hosts, sites.names).column() for name, hosts in rolling.positions.items()
    }
    return pd.DataFrame(columns | positions)


def _write_long(table: pd.DataFrame, path: Path) -> None:
    """Do as `write_table`, but fast, for millions of rows of names, times and numbers."""
    names = {key: as_text(table[key].cat.categories) for key in table.select_dtypes("category")}
    plain = not any(re.search(r'[",\r\n]', name) for column in names.values() for name in column)
    options = csv.WriteOptions(quoting_style="none" if plain else "needed", batch_size=8192)
    stamps = table["time"].dropna().to_numpy("M8[ns]").view(np.int64)
    sizes = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
    unit = next(unit for unit, size in sizes.items() if not np.any(stamps % size))
    lookups = {key: pa.array(column) for key, column in names.items()}

    def written(key: str, column: pd.Series) -> pa.Array:
        if key in lookups:
            return lookups[key].take(column.cat.codes.to_numpy())
        if key != "time":
            return pa.array(column).cast(pa.string())
        text = pa.array(column.dt.tz_localize(None)).cast(pa.timestamp(unit)).cast(pa.string())
        return pc.binary_join_element_wise(pc.replace_substring(text, " ", "T"), "Z", "")

    schema = pa.schema([(name, pa.string()) for name in as_text(table.columns)])
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        csv.CSVWriter(file, schema, write_options=options) as writer,
    ):
        for first in with_progress(range(0, len(table), _ROWS_AT_ONCE), path.name, "block"):
            rows = table[first : first + _ROWS_AT_ONCE]
            writer.write_batch(
                pa.record_batch([written(*item) for item in rows.items()], schema=schema)
            )


def predictions(evaluation: Evaluation) -> pd.DataFrame | None:
    """Build `Result.predictions`, with names as categories. Without a ŝ there is none."""
    listed = evaluation.upfront.listed
    if not listed:
        return None
    workload, space, horizon = evaluation.workload, evaluation.model.space, evaluation.model.horizon
    stretches = {stretch.name: stretch for stretch in workload.test}
    rows = np.concatenate(
        [stretches[episode.id.object].rows[episode.first :][:horizon] for episode in listed]
    )
    steps = workload.steps
    times = np.full(len(rows), NO_TIME) if steps.times is None else steps.times[rows]
    table = pd.DataFrame(
        {
            "object": Labels(steps.objects.codes[rows], steps.objects.names).column(),
            "episode": np.repeat([episode.id.number for episode in listed], horizon),
            "step": np.tile(np.arange(horizon) + 1, len(listed)),
            "time": pd.DatetimeIndex(times.view("M8[ns]"), tz="UTC"),
        }
    )
    true = np.concatenate([episode.requests for episode in listed])
    predicted = np.concatenate([np.asarray(episode.predicted) for episode in listed])
    if isinstance(space, Plane):
        points = np.hstack([true, predicted])
        return table.join(pd.DataFrame(points, columns=["x", "y", "predicted_x", "predicted_y"]))

    def named(origins: Any) -> Any:
        return Labels(origins, space.origins.names).column()

    if space.period is None:
        return table.assign(request=named(true), predicted=named(predicted))
    periods, origins = np.nonzero((true > 0) | (predicted > 0))
    table = table.iloc[periods].reset_index(drop=True)
    return table.assign(
        origin=named(origins),
        requests=true[periods, origins],
        predicted=predicted[periods, origins],
    )
