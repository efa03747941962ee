"""Reading a request log as it was exported."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._limits import MAX_OBJECTS, MAX_SITES
from pagemig.readers._columns import count_known, find_columns
from pagemig.readers._delimited import DelimitedFile
from pagemig.readers._records import JsonLinesFile, ParquetFile
from pagemig.readers._text import check_request_count, open_bytes, survey
from pagemig.readers._times import NO_TIME, parse_times
from pagemig.readers._trace import Labels, Trace, one_object
from pagemig.readers._values import clean_name, parse_numbers, site_key

_PLACEHOLDERS = {"null", "none", "nan", "n/a", "#n/a", "\\n", "-", "unknown", "total"}


class _Part(NamedTuple):
    """One file's share of the log."""

    path: Path
    unit: str  # what the numbers in `lines` count
    columns: dict[str, str]
    text: dict[str, pa.ChunkedArray]
    lines: Array
    broken: list[tuple[int, str]]
    notes: list[str]


def read_trace(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | None] | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
) -> Trace:
    """Read a log from CSV, TSV, JSON Lines, Parquet or a plain list, gzipped or not, or a glob.

    `columns` maps time, object, site, lat, lon or placed to a column's name, or to "none", where
    the usual names do not settle it. A row that cannot be used raises `InputError`, unless
    `skip_bad_rows`. What was assumed or skipped is in the trace's `notes`.
    """
    parts: list[_Part] = []
    for file in matching_files(path):
        parts.append(_read_part(file, columns or {}, encoding))
        check_request_count(sum(len(part.lines) for part in parts), path)
        if set(parts[-1].text) != set(parts[0].text):
            raise InputError(
                f"{file} has {listed(parts[-1].text)}, but {parts[0].path} has "
                f"{listed(parts[0].text)}: narrow the pattern to files of one kind"
            )
    text = {
        role: pa.chunked_array([c for part in parts for c in part.text[role].chunks], pa.string())
        for role in parts[0].text
    }
    n = sum(len(part.lines) for part in parts)
    if n == 0 and not any(part.broken for part in parts):
        raise InputError(f"{path} has a header but no requests: export it again")
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))

    labels: dict[str, Labels] = {
        role: _labels(text[role], role, parts[0].columns[role], notes)
        for role in ("object", "site", "placed")
        if role in text
    }
    bad = {role: column.codes < 0 for role, column in labels.items()}
    times = coordinates = None
    if "time" in text and n:
        times, time_notes = parse_times(text["time"], time_format)
        bad["time"] = times == NO_TIME
        notes += time_notes
    if "lat" in text:
        coordinates = np.column_stack([parse_numbers(text["lat"]), _longitudes(text["lon"])])
        bad["lat"], bad["lon"] = ~(np.abs(coordinates) <= [90, 180]).T

    rows = _usable_rows(parts, text, bad, skip_bad_rows, notes)
    if times is not None and np.any(np.diff(times[rows]) < 0):
        rows = np.arange(n)[rows][np.argsort(times[rows], kind="stable")]
        notes.append("the rows were not in time order and were sorted")
    kept = {role: _in_order_of_use(column, rows) for role, column in labels.items()}
    count = len(np.empty(n, bool)[rows])
    return Trace(
        objects=kept["object"] if "object" in kept else one_object(count),
        times=None if times is None else np.require(times[rows], requirements=["C", "W"]),
        sites=kept.get("site"),
        coordinates=None if coordinates is None else coordinates[rows],
        placed=kept.get("placed"),
        columns=parts[0].columns,
        notes=tuple(notes),
    )


def matching_files(path: str | os.PathLike[str]) -> list[Path]:
    """The file of that name, or else those that match it as a pattern, log2 before log10."""
    name = os.path.expanduser(path)
    if os.path.exists(name) or not any(mark in name for mark in "*?["):
        return [Path(name)]
    for pattern in (name.replace("[", "[[]"), name):
        if found := [file for file in glob.glob(pattern, recursive=True) if os.path.isfile(file)]:
            found.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file))
            return [Path(file) for file in found]
    raise InputError(f"no file matches {path}: check the path")


def _read_part(path: Path, overrides: Mapping[str, str | None], encoding: str | None) -> _Part:
    source = _open_table(path, overrides, encoding)
    chosen = find_columns(source.names, source.sample, overrides, path)
    cells = source.load(sorted(set(chosen.values())))
    text = {role: cells.columns[i] for role, i in chosen.items()}
    if "date" in text:
        halves = [pc.utf8_trim_whitespace(text.pop(role)) for role in ("date", "time")]
        text["time"] = pc.binary_join_element_wise(*halves, " ")
    notes = source.notes
    if unused := [name for i, name in enumerate(source.names) if i not in chosen.values()]:
        notes.append(f"columns not used: {listed(unused)} (data.columns.* chooses)")
    if "time" not in text:
        notes.append("no time column: the rows were taken in the file's order")
    if "object" not in text:
        notes.append("no object column: all requests are for one object")
    unit = "row" if isinstance(source, ParquetFile) else "line"
    columns = {role: source.names[i] for role, i in chosen.items()}
    return _Part(path, unit, columns, text, cells.lines, cells.broken, notes)


def _open_table(
    path: Path, overrides: Mapping[str, str | None], encoding: str | None
) -> DelimitedFile | JsonLinesFile | ParquetFile:
    if path.is_file():
        with open_bytes(path) as stream:
            if stream.read(5) == b"PAR1\x15":
                return ParquetFile(path, packed=not hasattr(stream, "raw"))
    file = survey(path, encoding)
    with file.open() as text:
        head = text.read(4096)
    if re.match(r'\s*(//.*\s*|```.*\s*)?(\[\s*)?\{\s*"', head):
        return JsonLinesFile(file)
    if "\0\0" in head[:64]:
        raise InputError(f"{path} is not text: give a CSV, JSON Lines or Parquet file")
    return DelimitedFile(file, lambda fields: count_known(fields, overrides))


def _labels(text: pa.ChunkedArray, role: str, column: str, notes: list[str]) -> Labels:
    """Names as codes, with -1 for an empty one. Spellings of one site get one code."""
    coded = pc.dictionary_encode(text).combine_chunks()
    limit = MAX_OBJECTS if role == "object" else MAX_SITES
    too_many = InputError(
        f"column {column!r} has {len(coded.dictionary):,} different values, over the limit of "
        f"{limit:,} {'objects' if role == 'object' else 'sites'}: choose another with "
        f"data.columns.{role}=NAME"
    )
    if len(coded.dictionary) > 2 * limit:
        raise too_many
    raw = coded.indices.to_numpy()
    spellings = [clean_name(name) for name in coded.dictionary.to_pylist()]
    known: dict[str, int] = {}
    names: list[str] = []
    codes = np.full(len(spellings), -1, np.int32)
    for i in np.argsort(-np.bincount(raw, minlength=len(codes)), kind="stable"):
        if name := spellings[i]:  # the commonest spelling comes first, and is the one kept
            codes[i] = known.setdefault(name if role == "object" else site_key(name), len(names))
            if codes[i] == len(names):
                names.append(name)
    if len(names) > limit:
        raise too_many
    if merged := sorted(set(spellings) - {"", *names}):
        notes.append(f"{listed(merged)} in {column!r} joined the same name in another letter case")
    if role == "object" and len({name.casefold() for name in names}) < len(names):
        notes.append(f"some objects in {column!r} differ only in letter case, and were kept apart")
    if odd := [name for name in names if name.lower() in _PLACEHOLDERS]:
        notes.append(f"{listed(odd)} in {column!r} was taken as a name, not as a missing value")
    return Labels(codes[raw], names)


def _longitudes(text: pa.ChunkedArray) -> Array:
    values = parse_numbers(text)
    # A file that counts from 0 to 360 has no negative value, and more than a stray one past 180.
    east = (values > 180) & (values <= 360)
    if len(np.unique(values[east])) > 1 and east.mean() > 0.01 and not (values < 0).any():
        return np.where(east, values - 360, values)
    return values


def _usable_rows(
    parts: list[_Part],
    text: dict[str, pa.ChunkedArray],
    bad: dict[str, Array],
    skip: bool,
    notes: list[str],
) -> Array | slice:
    unusable = np.logical_or.reduce(list(bad.values()))
    count = int(unusable.sum()) + sum(len(part.broken) for part in parts)
    if count == 0:
        return slice(None)
    offset = 0
    for part in parts:
        faults = part.broken[:1]
        for row in np.flatnonzero(unusable[offset : offset + len(part.lines)])[:1]:
            role = next(role for role, mask in bad.items() if mask[offset + row])
            fault = _fault(role, part.columns[role], text[role][offset + row].as_py())
            faults.append((int(part.lines[row]), fault))
        if faults:
            break
        offset += len(part.lines)
    line, why = min(faults)
    first = f"{part.path}, {part.unit} {line}: {why}"
    if unusable.all():
        raise InputError(f"{first}; no row is usable, so check data.columns.*")
    if not skip:
        raise InputError(
            f"{first}; correct it, or skip {count:,} such with data.skip_bad_rows=true"
        )
    notes.append(f"skipped {count:,} bad row{'s' * (count > 1)}; the first is {first}")
    return np.flatnonzero(~unusable)


def _fault(role: str, column: str, value: str) -> str:
    if not clean_name(value):
        return f"{column!r} is empty"
    expected = {
        "time": "a time in a known form (data.time_format= gives another)",
        "lat": "a latitude from -90 to 90",
        "lon": "a longitude from -180 to 180",
    }
    return f"{listed([value])} in {column!r} is not {expected[role]}"


def _in_order_of_use(labels: Labels, rows: Array | slice) -> Labels:
    """Number the names as they first appear, so that a log that grows keeps its numbers."""
    codes, used = pd.factorize(labels.codes[rows])
    return Labels(codes.astype(np.int32), [labels.names[code] for code in used])
