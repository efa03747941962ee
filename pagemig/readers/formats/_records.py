"""JSON: a record a line, or records anywhere in one document or several.

Nested fields get dotted names, such as resource.labels.region.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any, NamedTuple

import ijson

from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_LINE_BYTES, MAX_TABLE_BYTES
from pagemig.readers.formats._buckets import records_from_buckets
from pagemig.readers.formats._cells import (
    SAMPLE_ROWS,
    BadRow,
    Cells,
    Row,
    Table,
    gather,
    warn_if_partial,
)
from pagemig.readers.formats._files import check_size
from pagemig.readers.formats._tabulated import records_from_arrays
from pagemig.readers.formats._text import TextFile
from pagemig.readers.roles._names import TIME_LIKE, role_of

# Numbers stay as they were written, so that ids and nanoseconds lose no digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
_PREVIEW_EVENTS = 20_000
_MAX_DEPTH = 100
_JSON_ERRORS = (ijson.JSONError, UnicodeError, ArithmeticError)
_Route = tuple[str | None, ...]  # the keys that lead to the records; None goes into a list
Record = dict[str, str]


def parse_record(line: str) -> Record | None:
    """Parse one JSON object into flat text fields, or return None if the line is not one."""
    try:
        return _as_record(_DECODER.decode(line))
    except (ValueError, RecursionError):
        return None


def _as_record(value: Any) -> Record | None:
    return flatten(value) if isinstance(value, dict) else None


def flatten(record: dict[str, Any]) -> Record:
    """Turn a JSON object into text fields with dotted names. Lists and nulls become ""."""
    return dict(_flat_fields(record, ""))


def _flat_fields(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    point = record.get("coordinates") if record.get("type") == "Point" else None
    if isinstance(point, list):  # GeoJSON
        record = dict(zip(("lon", "lat"), point, strict=False))
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat_fields(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            value.encode()  # raises on a lone surrogate, which is no text
            if value.startswith('{"') and (inner := parse_record(value)):  # a logged message
                yield from _flat_fields(inner, f"{prefix}{key}.")
            else:
                yield prefix + key, value
        elif value is None or isinstance(value, list):
            yield prefix + key, ""
        else:
            yield prefix + key, str(value).lower()


class _Utf8Stream:
    """Hands text to ijson as UTF-8, and refuses a single JSON value that is too large to hold."""

    def __init__(self, text: IO[str], source: object) -> None:
        self._text = text
        self._source = source
        self.value_bytes = 0  # the caller sets this back to 0 after each value

    def read(self, size: int) -> bytes:
        self.value_bytes += size
        check_size(self.value_bytes, MAX_TABLE_BYTES, f"one JSON value in {self._source}")
        return self._text.read(size // 4).encode()  # a character takes up to 4 bytes


def documents(file: TextFile, prefix: str = "") -> Iterator[Any]:
    """Yield the file's top-level values, or those under an ijson prefix such as "Records.item"."""
    with file.open() as text:
        stream = _Utf8Stream(text, file.file)
        try:
            for value in ijson.items(stream, prefix, multiple_values=True):
                stream.value_bytes = 0
                yield value
        except _JSON_ERRORS as error:
            # ijson's message has several lines, and may be the repr of a bytes object.
            reason = re.split(r"\n|\\n", str(error))[0][:80].strip("b'. ")
            raise InputError(f"{file.file} is not valid JSON ({reason}): export it again") from None


def preview(file: TextFile) -> list[Any]:
    """Parse the first top-level values, without reading a large file whole. The last may be cut."""
    builders: list[Any] = []
    with file.open() as text, suppress(*_JSON_ERRORS):
        events = ijson.basic_parse(_Utf8Stream(text, file.file), multiple_values=True)
        depth = 0
        for event, value in islice(events, _PREVIEW_EVENTS):
            if depth == 0:
                builders.append(ijson.ObjectBuilder())
            builders[-1].event(event, value)
            if event.startswith("start"):
                depth += 1
            elif event.startswith("end"):
                depth -= 1
            if depth > _MAX_DEPTH:
                raise InputError(f"{file.file} is nested too deeply for a table: flatten it")
    return [builder.value for builder in builders]


def _field_names(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record))


def _collect_records(value: Any, route: _Route, by_route: dict[_Route, list[Record]]) -> None:
    """Add to `by_route` each object that may be a record: one at the top, or one in a list."""
    if isinstance(value, list):
        for item in value:
            _collect_records(item, (*route, None), by_route)
    elif isinstance(value, dict):
        if not route or route[-1] is None:
            by_route.setdefault(route, []).append(flatten(value))
        for key, inner in value.items():
            _collect_records(inner, (*route, key), by_route)


class _RouteScore(NamedTuple):
    """How much the objects on a route look like the log's records. The greatest wins."""

    whole_requests: bool  # there are several, with a time and a place
    several: bool
    tie_break: int  # for whole requests, minus the depth; otherwise the number of roles
    records: int


def _find_route(first_documents: list[Any]) -> tuple[_Route, list[str]]:
    """Find the route to the records, and the fields of enclosing objects that they inherit.

    A field is inherited if it gives an object, a site or a time that the records lack.
    """
    by_route: dict[_Route, list[Record]] = {}
    for document in first_documents:
        _collect_records(document, (), by_route)
    names = {route: _field_names(records) for route, records in by_route.items()}
    roles = {route: set(map(role_of, names[route])) for route in by_route}

    def score(route: _Route) -> _RouteScore:
        records = len(by_route[route])
        if records > 1 and roles[route] & {"site", "lat"} and "time" in roles[route]:
            # The outermost wins, since lists inside whole requests are details of them.
            return _RouteScore(True, True, -len(route), records)
        return _RouteScore(False, records > 1, len(roles[route] & {"site", "lat", "time"}), records)

    best = max(by_route, key=score, default=())
    enclosing = [route for route in by_route if route != best and best[: len(route)] == route]
    lacking = {"object", "site", "time"} - roles.get(best, set())
    inherited = [name for route in enclosing for name in names[route] if role_of(name) in lacking]
    has_time = "time" in set(map(role_of, inherited)) | roles.get(best, set())
    if not has_time and not _fields_with_times(by_route.get(best, [])):
        inherited += [name for route in enclosing for name in _fields_with_times(by_route[route])]
    return best, inherited


def _fields_with_times(records: list[Record]) -> list[str]:
    """List the fields whose values differ between records, and all look like times."""
    values = {name: {record.get(name, "") for record in records} for name in _field_names(records)}
    return [
        n for n, texts in values.items() if len(texts) > 1 and all(map(TIME_LIKE.search, texts))
    ]


class JsonFile(Table):
    """A table of JSON records. `first_documents` is the file's `preview`."""

    def __init__(self, file: TextFile, first_documents: list[Any]) -> None:
        self._file = file
        self.source = file.file
        self.notes = list(file.notes)
        self._reshaped = self._find_reshaping(first_documents)
        self._route, self._inherited = ((), []) if self._reshaped else _find_route(first_documents)
        self._by_line = not self._reshaped and not self._route and self._is_json_lines()
        if self._reshaped or self._route:  # the top is a reply's envelope, and no record
            self.warnings = [
                warning
                for document in first_documents
                for warning in warn_if_partial(document, self.source)
            ]
        self.unit = "line" if self._by_line else "record"
        self.size = file.line_count if self._by_line else 0
        records = [record for _, record in islice(self._records(), SAMPLE_ROWS) if record]
        self.names = _field_names(records)
        if not self.names:
            raise InputError(f"{self.source} is JSON, but holds no records: export it again")
        self.sample = [[record.get(name, "") for name in self.names] for record in records]
        if keys := [key for key in self._route if key]:
            self.notes.append(f"the records are those under {'.'.join(keys)!r}")

    def _find_reshaping(self, first_documents: list[Any]) -> Callable[[Any], list[Any]] | None:
        """Return the function that makes a document's records, if they are buckets or arrays."""
        if first_documents and records_from_buckets(first_documents[0]):
            replies = filter(None, map(records_from_buckets, documents(self._file)))
            self.unlisted = sum(reply.unlisted for reply in replies)
            self.notes.append("the records are the innermost buckets, with the keys around them")
            return lambda reply: found.records if (found := records_from_buckets(reply)) else []
        if len(first_documents) == 1 and records_from_arrays(first_documents[0]):
            return lambda document: records_from_arrays(document) or [{}]
        return None

    def _is_json_lines(self) -> bool:
        """Tell whether the first line, or an unindented one soon after, is a whole record."""
        with self._file.open() as text:
            lines = [text.readline(MAX_LINE_BYTES) for _ in range(20)]
        if parse_record(lines[0]) is not None:
            return True
        return any(line.startswith("{") and parse_record(line) for line in lines)

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        """Yield each record with its number. A value that is no JSON object gives None."""
        if self._by_line:
            return self._records_by_line()
        if self._reshaped:
            rows = (row for document in documents(self._file) for row in self._reshaped(document))
            return enumerate(map(_as_record, rows), 1)
        if self._inherited:  # the enclosing fields are needed, so each document is held whole
            values, route = documents(self._file), self._route
        else:
            prefix = ".".join("item" if key is None else key for key in self._route)
            values, route = documents(self._file, prefix), ()
        records = (record for value in values for record in self._follow(value, route, {}, True))
        return enumerate(records, 1)

    def _follow(
        self, value: Any, route: _Route, inherited: Record, is_record: bool
    ) -> Iterator[Record | None]:
        """Yield the records that `route` leads to from `value`, with the fields that they inherit.

        `is_record` says that `value` is a document or a list's item, and so may hand fields down.
        """
        if not route:
            record = _as_record(value)
            yield None if record is None else inherited | record
        elif route[0] is None:
            if isinstance(value, list):
                for item in value:
                    yield from self._follow(item, route[1:], inherited, True)
        elif isinstance(value, dict):
            if is_record:
                inherited = inherited | {
                    name: text for name, text in _flat_fields(value, "") if name in self._inherited
                }
            yield from self._follow(value.get(route[0]), route[1:], inherited, False)

    def _records_by_line(self) -> Iterator[tuple[int, Record | None]]:
        with self._file.open() as text:
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_BYTES + 1), ""), 1):
                if len(line) > MAX_LINE_BYTES:
                    raise InputError(
                        f"{self.source}, line {number:,}: longer than the limit of "
                        f"{MAX_LINE_BYTES >> 20} MiB; the file must have one record a line"
                    )
                if line.strip():
                    yield number, parse_record(line)

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        names = [self.names[i] for i in wanted]
        rows = (
            BadRow(line, "not a JSON object")
            if record is None
            else Row(line, [record.get(name, "") for name in names])
            for line, record in self._records()
        )
        return gather(rows, wanted)
