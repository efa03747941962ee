"""Requests that arrive one line at a time, as JSON Lines, CSV or bare site names."""

import csv
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pagemig.core._durations import SECOND
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_LINE_BYTES
from pagemig.core._spaces import Sites
from pagemig.core._trace import NO_TIME
from pagemig.readers.formats._delimited import find_separator, trimmed
from pagemig.readers.formats._records import parse_record
from pagemig.readers.log._labels import is_placeholder
from pagemig.readers.log._object_names import name_parts
from pagemig.readers.log._options import ReadOptions
from pagemig.readers.roles._columns import find_columns, matching_positions
from pagemig.readers.roles._names import JOINT, OF_MEMORY, as_overrides, header_score
from pagemig.readers.sites._locator import Locator
from pagemig.readers.values._instant import has_no_offset, parse_instant
from pagemig.readers.values._numbers import CountReader
from pagemig.readers.values._spelling import clean_name
from pagemig.readers.values._zones import to_utc

_PLAIN_COUNT = re.compile(r"[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")  # unlike 1.234, it has one reading


class ParsedLine(NamedTuple):
    """What one line says. A field is None if the line does not give it."""

    place: str | tuple[str, str]  # a site's name, or a latitude and a longitude as text
    time: int | None = None  # nanoseconds since 1970, UTC
    written_time: str | None = None
    object: str | None = None
    placed: str | None = None  # the site that the request was really served from
    count: float | None = None  # type: ignore[assignment]  # it hides tuple.count
    op: str | None = None


class TrainedReading(NamedTuple):
    """How the training log was read. A stream is read likewise where the user says nothing."""

    columns: Mapping[str, str]  # by role; if it has a time or an object, each line must have one
    time_format: str | None = None
    row_period: int | None = None  # the nanoseconds that a row with a count covers


class LineParser:
    """Parses the lines of one stream, and remembers its header and its separator.

    Args:
        sites: The sites that a line may name alone, without a header.
        columns: The user's choices of columns, by role.
        trained: What is tried where the user chose nothing.
        options: How the values are meant. A line that lacks a column of `where` is kept.
        header: The columns' names, for CSV that comes without a header.
    """

    def __init__(
        self,
        sites: Sites,
        columns: Mapping[str, Any],
        trained: TrainedReading,
        options: ReadOptions,
        header: list[str] | None = None,
    ) -> None:
        if (options.rate or options.stamp == "end") and trained.row_period is None:
            raise InputError("data.rate and data.stamp need a model with a period of time")
        self._locator, self._options = Locator(sites), options
        self._training_format, self._row_period = trained.time_format, trained.row_period or 0
        self._cached_time = lru_cache(maxsize=256)(self._parse_time)
        self._latest_time = 0
        self._counts = CountReader(options.decimal)
        self._asked = {
            role: name for role, name in as_overrides(columns)[0].items() if role not in OF_MEMORY
        }
        self._trained = {role: name for role, name in trained.columns.items() if role != "date"}
        self._object = (self._trained | self._asked).get("object")
        self._required = {"time", "object"} & self._trained.keys() - self._asked.keys()
        self._header = None if header is None else tuple(header)
        self._separator: str | None = None
        self._cached_roles = lru_cache(maxsize=256)(self._find_roles)
        if self._header is not None:
            self._check_header(self._header)

    def parse(self, raw: bytes) -> ParsedLine | None:
        """Return the line's request, or None for a header, a blank line or one not selected.

        Raises:
            InputError: The line cannot be used. The message calls it "it", so that the caller can
                put the line's number first.
        """
        if len(raw) > MAX_LINE_BYTES:
            raise InputError(f"it is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        try:
            line = raw.decode("utf-8-sig").strip("\r\n ")
        except UnicodeError:
            raise InputError("it is not UTF-8; convert the stream with iconv") from None
        if not line.strip(" \t,;|"):
            return None
        if line.startswith("{"):
            if (record := parse_record(line)) is None:
                raise InputError("it is not one whole JSON object")
            return self._request(tuple(record), list(record.values()), is_json=True)
        if self._header is None and self._locator.index(clean_name(line)) >= 0:
            return ParsedLine(clean_name(line))
        return self._parse_csv(line)

    def _parse_csv(self, line: str) -> ParsedLine | None:
        """Parse a row of CSV. The first row is the header, unless one was given."""
        separator = self._separator or find_separator([line])
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError("it is not a row of CSV") from None
        names = tuple(clean_name(field) for field in trimmed(fields))
        if self._header is None:
            if header_score(fields, self._trained | self._asked) <= 0:
                raise InputError(
                    f"{listed([line])} is no site, and no header came before it; send the header "
                    "first, or set header=[time,object,site]"
                )
            self._check_header(names)
            self._header, self._separator = names, separator
        if names == self._header:
            return None
        if not len(names) <= len(self._header) <= len(fields):
            raise InputError(
                f"it has {len(fields)} fields where the header has {len(self._header)}"
            )
        self._separator = separator
        return self._request(self._header, fields, is_json=False)

    def _check_header(self, names: tuple[str, ...]) -> None:
        """Refuse a header that lacks the time or the object, if the training log had it."""
        if (
            missing := self._required
            - self._cached_roles(self._with_joined(names, list(names))[0], False).keys()
        ):
            role = min(missing)
            raise InputError(
                f"none of the columns {listed(names)} is known as the {role}; set "
                f"data.columns.{role} to its name or to none"
            )

    def _with_joined(
        self, names: tuple[str, ...], fields: list[str]
    ) -> tuple[tuple[str, ...], list[str]]:
        """Add the column of an object's name that is joined from several others."""
        if not (parts := [clean_name(fields[i]) for i in name_parts(self._object, names)]):
            return names, fields
        return (*names, str(self._object)), [*fields[: len(names)], JOINT.join(parts) * all(parts)]

    def _find_roles(self, names: tuple[str, ...], optional_placed: bool) -> dict[str, int]:
        """Map each role to its position. With `optional_placed`, that column may be absent."""
        chosen = {role: name for role, name in self._trained.items() if name in names}
        if "placed" in names:
            chosen.setdefault("placed", "placed")
        # After a wide table or a Prometheus reply, a count goes by any of its usual names.
        if "count" not in self._trained:
            chosen["count"] = "none"
        chosen |= self._asked
        if optional_placed and chosen.get("placed") not in names:
            chosen.pop("placed", None)
        # Whether the time needs a date column shows only in each line's value, so assume it may.
        time_position = find_columns(list(names), [], chosen, "the line").get("time")
        sample = [["0:00" if i == time_position else "" for i in range(len(names))]]
        return find_columns(list(names), sample, chosen, "the line")

    def _parse_time(self, written: str) -> tuple[int, ...]:
        """Give the instants that a time may mean: two, if the clock shows it twice."""
        form, zone = self._options.time_format, self._options.zone
        if form is None and self._training_format is not None:
            with suppress(InputError):  # a stream may write its times otherwise than the log did
                parse_instant(written, self._training_format)
                form = self._training_format
        time = parse_instant(written, form)
        if zone is None or not has_no_offset(written, form):
            return (time,)
        instants = tuple(int(times[0]) for times in to_utc(np.array([time]), zone))
        if NO_TIME in instants:
            raise InputError(f"the clock of {zone} skips {written}; check data.timezone")
        return instants

    def _parse_count(self, text: str) -> float:
        """Turn a line's value into requests."""
        if _PLAIN_COUNT.fullmatch(text):
            count = float(text)
        else:
            count = float(self._counts.read(pa.chunked_array([[text]]), "its count")[0])
        if not 0 <= count < np.inf:
            raise InputError(f"its count, {listed([text])}, is not a number of 0 or more")
        if self._counts.per_second and self._options.rate is None:
            self._counts.per_second = None
            raise InputError(f"its count, {listed([text])}, is a rate; set data.rate=true")
        return count * self._row_period / SECOND if self._options.rate else count

    def selects(self, name: str) -> bool:
        """Tell whether `where` is sure to keep an object's lines, as it asks for nothing else."""
        own = [(self._trained | self._asked).get("object", "object"), "object"]
        where = self._options.where.items()
        return all(matching_positions(own, column) and name in wanted for column, wanted in where)

    def _is_selected(self, names: tuple[str, ...], fields: list[str]) -> bool:
        return all(
            clean_name(fields[i]) in wanted
            for column, wanted in self._options.where.items()
            for i in matching_positions(list(names), column)
        )

    def _request(
        self, names: tuple[str, ...], fields: list[str], is_json: bool
    ) -> ParsedLine | None:
        """Make a request from a line's fields and their names, unless `where` passes it over."""
        if not self._is_selected(names, fields):
            return None
        names, fields = self._with_joined(names, fields)
        positions = self._cached_roles(names, is_json)
        values = {role: clean_name(fields[i]) for role, i in positions.items()}
        for role in ("time", "object"):
            if (role in values or role in self._required) and not values.get(role):
                raise InputError(
                    f"it has no {role}; add one, or set data.columns.{role} to a name or to none"
                )
        written = values.get("time")
        if written and "date" in values and len(written.split(":")[0]) <= 2:  # a time of day
            written = f"{values['date']} {written}{'' if ':' in written else ':00'}"
        time = None
        if written is not None:
            instants = self._cached_time(written)
            time = self._latest_time = min(instants, key=lambda t: abs(t - self._latest_time))
            time -= self._row_period * (self._options.stamp == "end" and "count" in values)
        place: str | tuple[str, str]
        if "site" in values:
            place = values["site"]
        else:  # coordinates may have a decimal comma
            place = values["lat"].replace(",", "."), values["lon"].replace(",", ".")
        count = self._parse_count(values["count"]) if "count" in values else None
        placed = None if is_placeholder(values.get("placed") or "-") else values["placed"]
        return ParsedLine(
            place, time, written, values.get("object"), placed, count, values.get("op") or None
        )
