"""JSON: a record a line, or records anywhere in one document or several.

Nested fields get dotted names, such as resource.labels.region.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any

import ijson

from pagemig.core._errors import InputError
from pagemig.core._limits import MAX_LINE_BYTES, MAX_TABLE_BYTES
from pagemig.readers.formats._cells import SAMPLE_ROWS, Cells, Table, gather
from pagemig.readers.formats._files import check_size
from pagemig.readers.formats._tabulated import tabulated
from pagemig.readers.formats._text import TextFile
from pagemig.readers.roles._names import role_of

# Numbers stay as they were written, so that ids and nanoseconds lose no digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: None)
_PREVIEW_EVENTS = 20_000
_Route = tuple[str | None, ...]  # the keys that lead to the records; None goes into a list
Record = dict[str, str]


def parse_record(line: str) -> Record | None:
    """One JSON object as flat text fields, or None if the line is not one."""
    try:
        return _record(_DECODER.decode(line))
    except (ValueError, RecursionError):
        return None


def _record(value: Any) -> Record | None:
    return flatten(value) if isinstance(value, dict) else None


def flatten(record: dict[str, Any]) -> Record:
    return dict(_flatten(record, ""))


def _flatten(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    point = record.get("coordinates") if record.get("type") == "Point" else None
    if isinstance(point, list):  # GeoJSON
        record = dict(zip(("lon", "lat"), point, strict=False))
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            value.encode()  # a lone surrogate is no text
            if value.startswith('{"') and (inner := parse_record(value)):  # a logged message
                yield from _flatten(inner, f"{prefix}{key}.")
            else:
                yield prefix + key, value
        elif value is None or isinstance(value, list):
            yield prefix + key, ""
        else:
            yield prefix + key, str(value).lower()


class _Bytes:
    """Text as the UTF-8 that ijson wants. `held` is what was read since its owner last reset it."""

    def __init__(self, text: IO[str], source: object) -> None:
        self._text, self._source, self.held = text, source, 0

    def read(self, size: int) -> bytes:
        self.held += size
        check_size(self.held, MAX_TABLE_BYTES, f"one JSON value in {self._source}")
        return self._text.read(size // 4).encode()


def documents(file: TextFile, prefix: str = "") -> Iterator[Any]:
    """The file's top-level values, or those under one of ijson's prefixes."""
    with file.open() as text:
        stream = _Bytes(text, file.file)
        try:
            for value in ijson.items(stream, prefix, multiple_values=True):
                stream.held = 0
                yield value
        except (ijson.JSONError, UnicodeError, ArithmeticError) as error:
            why = str(error).partition("\n")[0].partition("\\n")[0][:80].strip("b'. ")
            raise InputError(f"{file.file} is not valid JSON ({why}): export it again") from None


def preview(file: TextFile) -> list[Any]:
    """The first top-level values. The last may be cut short."""
    builders: list[Any] = []
    with file.open() as text, suppress(ijson.JSONError, UnicodeError, ArithmeticError):
        events = ijson.basic_parse(_Bytes(text, file.file), multiple_values=True)
        depth = 0
        for event, value in islice(events, _PREVIEW_EVENTS):
            builders += [ijson.ObjectBuilder()] if depth == 0 else []
            builders[-1].event(event, value)
            depth += event.startswith("start") - event.startswith("end")
            if depth > 100:
                raise InputError(f"{file.file} is nested too deeply for a table: flatten it")
    return [builder.value for builder in builders]


def _roles(names: list[str] | Record) -> set[str]:
    return {role for role in map(role_of, names) if role}


def _collect(value: Any, route: _Route, found: dict[_Route, list[Record]]) -> None:
    """Every place that holds records: the top, and each list of objects."""
    if isinstance(value, list):
        for item in value:
            _collect(item, (*route, None), found)
    elif isinstance(value, dict):
        if not route or route[-1] is None:
            found.setdefault(route, []).append(_record(value) or {})
        for key, inner in value.items():
            _collect(inner, (*route, key), found)


class JsonFile(Table):
    def __init__(self, file: TextFile, tops: list[Any]) -> None:
        self._file, self.source, self.notes = file, file.file, list(file.notes)
        self._tabular = len(tops) == 1 and bool(tabulated(tops[0]))
        self._route, self._carried = ((), []) if self._tabular else self._find_route(tops)
        self._by_line = not self._tabular and not self._route and self._has_lines()
        self.unit = "line" if self._by_line else "record"
        self.size = file.lines if self._by_line else 0
        records = [record for _, record in islice(self._records(), SAMPLE_ROWS) if record]
        self.names = list(dict.fromkeys(key for record in records for key in record))
        if not self.names:
            raise InputError(f"{self.source} is JSON, but holds no records: export it again")
        self.sample = [[record.get(name, "") for name in self.names] for record in records]
        if keys := [key for key in self._route if key]:
            self.notes.append(f"the records are those under {'.'.join(keys)!r}")

    @staticmethod
    def _find_route(tops: list[Any]) -> tuple[_Route, list[str]]:
        """Where the records are, and the fields around them that name their object or site."""
        found: dict[_Route, list[Record]] = {}
        for top in tops:
            _collect(top, (), found)
        names = {route: list({k: 0 for r in found[route] for k in r}) for route in found}
        roles = {route: _roles(names[route]) for route in found}

        def merit(route: _Route) -> tuple[bool, bool, int, int]:
            placed, many = bool(roles[route] & {"site", "lat"}), len(found[route]) > 1
            whole = many and placed and "time" in roles[route]
            if whole:  # lists inside whole requests are details of them
                return True, True, -len(route), len(found[route])
            return False, many, len(roles[route] & {"site", "lat", "time"}), len(found[route])

        best = max(found, key=merit, default=())
        outer = [
            name
            for route in found
            if route != best == route + best[len(route) :]
            for name in names[route]
        ]
        lacking = {"object", "site", "time"} - roles.get(best, set())
        return best, [name for name in outer if _roles([name]) & lacking]

    def _has_lines(self) -> bool:
        with self._file.open() as text:
            lines = [text.readline(MAX_LINE_BYTES) for _ in range(20)]
        return any(line[:1] == "{" and parse_record(line) for line in lines) or (
            parse_record(lines[0]) is not None
        )

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        if self._by_line:
            return self._lines()
        if self._tabular:
            rows = (row for top in documents(self._file) for row in tabulated(top) or [{}])
            return enumerate(map(_record, rows), 1)
        # Unless fields around them count, the records stream by one at a time.
        skipped = () if self._carried else self._route
        prefix = ".".join("item" if key is None else key for key in skipped)
        route = self._route[len(skipped) :]
        values = documents(self._file, prefix)
        return enumerate((r for value in values for r in self._under(value, route, {}, True)), 1)

    def _under(
        self, value: Any, route: _Route, around: Record, is_record: bool
    ) -> Iterator[Record | None]:
        if not route:
            record = _record(value)
            yield None if record is None else around | record
        elif route[0] is None:
            for item in value if isinstance(value, list) else ():
                yield from self._under(item, route[1:], around, True)
        elif isinstance(value, dict):
            if is_record:
                around = around | {k: v for k, v in _flatten(value, "") if k in self._carried}
            yield from self._under(value.get(route[0]), route[1:], around, False)

    def _lines(self) -> Iterator[tuple[int, Record | None]]:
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
        keys = [self.names[i] for i in wanted]
        rows = (
            (line, "not a JSON object" if record is None else [record.get(k, "") for k in keys])
            for line, record in self._records()
        )
        return gather(rows, wanted)
