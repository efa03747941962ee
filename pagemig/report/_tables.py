"""The CSV files of an evaluation."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pagemig.core._files import replacing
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
    episodes, distances, decisions = (
        folder / f"{name}.csv" for name in ("episodes", "distances", "decisions")
    )
    write_table(evaluation.upfront.episodes, episodes)
    if evaluation.rolling is None:
        return [episodes]
    sites = evaluation.model.space
    names = as_text(sites.names)
    with replacing(distances) as draft:
        pd.DataFrame(sites.distances, names, names).to_csv(draft, index_label="site")
    _write_decisions(evaluation, evaluation.rolling, decisions)
    return [episodes, distances, decisions]


def _write_decisions(evaluation: Evaluation, rolling: Rolling, path: Path) -> None:
    workload = evaluation.workload
    test = workload.trace[workload.test_start :]
    objects = pa.array(as_text(test.objects.names))
    sites = pa.array(as_text(workload.space.names))
    places = {"start": rolling.starts, "request": workload.places[workload.test_start :]}
    places |= rolling.positions
    schema = pa.schema([(name, pa.string()) for name in ["object", "time", *as_text(places)]])
    plain = not any(
        re.search(r'[",\r\n]', name) for name in [*test.objects.names, *workload.space.names]
    )
    options = csv.WriteOptions(quoting_style="none" if plain else "needed", batch_size=8192)
    unit = "ns"
    if test.times is not None:
        sizes = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
        unit = next(unit for unit, size in sizes.items() if not np.any(test.times % size))
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        csv.CSVWriter(file, schema, write_options=options) as writer,
    ):
        for first in range(0, len(test), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            owners = objects.take(test.objects.codes[rows])
            times = pa.nulls(len(owners), pa.string())
            if test.times is not None:
                stamps = pa.array(test.times[rows], pa.timestamp("ns")).cast(pa.timestamp(unit))
                times = pc.replace_substring(stamps.cast(pa.string()), " ", "T")
                times = pc.binary_join_element_wise(times, "Z", "")
            columns = [owners, times, *(sites.take(own[rows]) for own in places.values())]
            writer.write_batch(pa.record_batch(columns, schema=schema))
