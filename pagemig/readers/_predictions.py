"""Reading a table with a predicted sequence ŝ that was made elsewhere."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, counted, listed
from pagemig.core._trace import NO_TIME
from pagemig.readers.formats._cells import Table
from pagemig.readers.formats._load import PathOrFrame, find_inputs, open_table, source_name
from pagemig.readers.values._as_text import as_text
from pagemig.readers.values._numbers import parse_numbers
from pagemig.readers.values._spelling import clean_name, site_key
from pagemig.readers.values._times import parse_times
from pagemig.readers.values._zones import parse_zone

_COLUMNS = "object", "episode", "step", "time", "request", "origin", "predicted"
_COLUMNS_IN_THE_PLANE = "predicted_x", "predicted_y"


class _Conventions(Protocol):
    """How the log is written. A table of predictions for it is likely to be written alike."""

    encoding: str | None
    time_format: str | None
    timezone: object


class Predictions(NamedTuple):
    """The columns of a table of ŝ, not yet parsed, as their meaning depends on the log."""

    source: str  # what messages call it
    columns: dict[str, pa.ChunkedArray]
    lines: Array  # the number of each row, as messages give it
    unit: str  # what those count: "line" or "row"
    conventions: _Conventions

    def refuse(self, faulty: Array, fault: str, fix: str) -> None:
        """Raise InputError if any row is `faulty`. `fault` may name its cells, as in {step}."""
        if not (rows := np.flatnonzero(faulty)).size:
            return
        cells = {
            name: listed([as_text(column.slice(rows[0], 1))[0].as_py()])
            for name, column in self.columns.items()
        }
        more = f" (and so in {counted(len(rows) - 1, 'more row')})" if len(rows) > 1 else ""
        raise InputError(
            f"{self.source}, {self.unit} {self.lines[rows[0]]:,}: "
            f"{fault.format_map(cells)}{more}: {fix}"
        )

    def indices(self, column: str, names: list[str], fix: str) -> Array:
        """Look up a column's names. One may differ in case, or have a spreadsheet's apostrophe."""
        codes, spellings = pd.factorize(as_text(self.columns[column]).to_numpy())
        exact = {name: index for index, name in enumerate(names)}
        keys = [site_key(name) for name in names]
        alike = pd.Series(range(len(names)), keys)[~pd.Index(keys).duplicated(keep=False)].to_dict()

        def matches(spelling: str) -> Iterator[int | None]:
            yield exact.get(spelling)
            for name in (clean_name(spelling), clean_name(spelling).removeprefix("'")):
                yield exact.get(name, alike.get(site_key(name)))

        known = [next((i for i in matches(name) if i is not None), -1) for name in spellings]
        found: Array = np.array(known, np.int64)[codes]
        self.refuse(found < 0, f"the {column} name {{{column}}} is unknown", fix)
        return found

    def numbers(self, column: str, least: float = -math.inf, whole: bool = False) -> Array:
        """Parse a column of finite numbers."""
        values = parse_numbers(self.columns[column], self.source)
        valid = np.isfinite(values) & (values >= least) & ((values == values.round()) | (not whole))
        kind = "whole number" if whole else "number"
        kind += f" of {least:g} or more" if math.isfinite(least) else ""
        self.refuse(~valid, f"{column} is {{{column}}}", f"write a {kind} there")
        return values.clip(max=2**31).astype(np.int64) if whole else values

    def times(self) -> Array:
        """Parse `time` into nanoseconds since 1970 in UTC, with NO_TIME for what is no time."""
        column, parsed = self.columns["time"], None
        if self.conventions.time_format is not None:
            with suppress(InputError):
                parsed = parse_times(column, self.conventions.time_format)
        if parsed is None or (parsed.values == NO_TIME).all():
            parsed = parse_times(column)
        if self.conventions.timezone is None:
            return parsed.values
        on_the_clock = pd.DatetimeIndex(parsed.values.view("M8[ns]"))
        zone = parse_zone(self.conventions.timezone)
        in_utc = on_the_clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").asi8
        return np.where(parsed.local, in_utc, parsed.values)


def read_predictions(given: PathOrFrame, conventions: _Conventions) -> Predictions:
    """Read a file or a DataFrame that is laid out as predictions.csv, in any format of a log."""
    source = "predictions=" if isinstance(given, pd.DataFrame) else source_name(given)
    files = find_inputs(given, [])
    if len(files) != 1:
        raise InputError(f"{source} stands for {len(files):,} files: give ŝ in one")
    table = open_table(files[0], conventions.encoding, math.inf, lambda row: len(_known(row)))
    positions = _known(table.names)
    if len(positions) < sum(len(_known([name])) for name in table.names):
        raise InputError(f"{source} has a column twice, among {listed(table.names)}: drop one")
    if "predicted" not in positions and not positions.keys() >= set(_COLUMNS_IN_THE_PLANE):
        raise InputError(
            f"{source} has no column 'predicted', only {listed(table.names)}: lay it out as the "
            "predictions.csv of an evaluation"
        )
    if "time" not in positions and not positions.keys() >= {"episode", "step"}:
        raise InputError(f"{source} does not say which step a row is for: add the column 'time'")
    return Predictions(source, *_whole_columns(table, positions, source), table.unit, conventions)


def _known(names: list[str]) -> dict[str, int]:
    """Find the position of each column that means something."""
    keys = (site_key(name).replace(" ", "_") for name in names)
    return {key: i for i, key in enumerate(keys) if key in _COLUMNS + _COLUMNS_IN_THE_PLANE}


def _whole_columns(
    table: Table, positions: dict[str, int], source: str
) -> tuple[dict[str, pa.ChunkedArray], Array]:
    batches = list(table.batches(list(positions.values())))
    for row in (row for batch in batches for row in batch.broken):
        raise InputError(f"{source}, {table.unit} {row.line:,}: {row.reason}: mend that row")
    if not any(len(batch.lines) for batch in batches):
        raise InputError(f"{source} has no rows: give ŝ for one episode at least")
    columns = {
        name: pa.chunked_array([chunk for batch in batches for chunk in batch.columns[i].chunks])
        for name, i in positions.items()
    }
    return columns, np.concatenate([batch.lines for batch in batches])
