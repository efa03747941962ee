"""The CSV files of an evaluation."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pagemig.core._trace import NO_TIME, Labels
from pagemig.core.system._files import replacing
from pagemig.core.system._progress import with_progress
from pagemig.replay._results import Evaluation, Rolling

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r']")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_ROWS_AT_ONCE = 200_000


def as_text(names: Iterable[str]) -> list[str]:
    """Names that a spreadsheet would run as a formula get an apostrophe in front.

    >>> as_text(["=1+1", "-5", "it's"])
    ["'=1+1", '-5', "it's"]
    """
    return [f"'{n}" if _FORMULA.match(n) and not _NUMBER.fullmatch(n) else n for n in names]


def write_table(table: pd.DataFrame, path: Path) -> None:
    """`table` without its index. Text in it stays text."""
    text = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    safe = table.copy()
    for name in text:
        safe[name] = as_text(table[name])
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, header=as_text(table.columns))


def write_tables(evaluation: Evaluation, folder: Path) -> list[Path]:
    episodes, distances, positions = (
        folder / f"{name}.csv" for name in ("episodes", "distances", "decisions")
    )
    write_table(evaluation.upfront.episodes, episodes)
    if evaluation.rolling is None:
        return [episodes]
    sites = evaluation.model.space
    tables = {distances: (sites.distances, sites.names, "site")}
    if sites.origins.names != sites.names or not np.array_equal(sites.serve, sites.distances):
        tables[folder / "serve.csv"] = sites.serve, sites.origins.names, "origin"
    for path, (costs, down, label) in tables.items():
        with replacing(path) as draft:
            pd.DataFrame(costs, as_text(down), as_text(sites.names)).to_csv(
                draft, index_label=label
            )
    _write_long(decisions(evaluation, evaluation.rolling), positions)
    return [episodes, *tables, positions]


def decisions(evaluation: Evaluation, rolling: Rolling) -> pd.DataFrame:
    """Each policy's position for each test request, or for each object and test period."""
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
    positions = {name: Labels(own, sites.names).column() for name, own in rolling.positions.items()}
    return pd.DataFrame(columns | positions)


def _write_long(table: pd.DataFrame, path: Path) -> None:
    """`write_table` for millions of rows of names, times and numbers."""
    names = {key: as_text(table[key].cat.categories) for key in table.select_dtypes("category")}
    plain = not any(re.search(r'[",\r\n]', name) for own in names.values() for name in own)
    options = csv.WriteOptions(quoting_style="none" if plain else "needed", batch_size=8192)
    stamps = table["time"].dropna().to_numpy("M8[ns]").view(np.int64)
    sizes = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
    unit = next(unit for unit, size in sizes.items() if not np.any(stamps % size))
    lookups = {key: pa.array(own) for key, own in names.items()}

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
            writer.write_batch(pa.record_batch([written(*c) for c in rows.items()], schema=schema))
