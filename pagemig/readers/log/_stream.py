"""Requests that arrive one line at a time, as JSON Lines, CSV or bare site names."""

import csv
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_LINE_BYTES
from pagemig.core._spaces import Sites
from pagemig.readers.formats._delimited import find_separator, trimmed
from pagemig.readers.formats._records import parse_record
from pagemig.readers.roles._columns import find_columns
from pagemig.readers.roles._names import header_score
from pagemig.readers.sites._locator import Locator
from pagemig.readers.values._instant import parse_instant
from pagemig.readers.values._numbers import parse_numbers
from pagemig.readers.values._spelling import clean_name


class Request(NamedTuple):
    place: str | tuple[str, str]
    time: int | None = None  # nanoseconds since 1970, UTC
    written_time: str | None = None
    object: str | None = None
    placed: str | None = None
    count: float | None = None  # type: ignore[assignment]  # it hides tuple.count


class LineParser:
    """`columns` and `time_format` are the user's; the `usual` ones are the training log's."""

    def __init__(
        self,
        sites: Sites,
        columns: Mapping[str, str | None],
        usual: Mapping[str, str],
        time_format: str | None = None,
        header: list[str] | None = None,
        usual_format: str | None = None,
    ) -> None:
        self._locator = Locator(sites)
        self._time_format, self._usual_format = time_format, usual_format
        self._time = lru_cache(maxsize=256)(self._parse_time)
        self._asked = {role: name for role, name in columns.items() if name is not None}
        self._usual = {role: name for role, name in usual.items() if role != "date"}
        self._needed = {"time", "object"} & self._usual.keys() - self._asked.keys()
        self._header = None if header is None else tuple(header)
        self._separator: str | None = None
        self._roles = lru_cache(maxsize=256)(self._find_roles)
        if self._header is not None:
            self._check_header(self._header)

    def parse(self, raw: bytes) -> Request | None:
        """The line's request, or None for a header or a blank line."""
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
            return self._request(tuple(record), list(record.values()), True)
        if self._header is None and self._locator.index(clean_name(line)) >= 0:
            return Request(clean_name(line))
        return self._delimited(line)

    def _delimited(self, line: str) -> Request | None:
        separator = self._separator or find_separator([line])
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise InputError("it is not a row of CSV") from None
        names = tuple(clean_name(field) for field in trimmed(fields))
        if self._header is None:
            if header_score(fields, self._usual | self._asked) <= 0:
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
        return self._request(self._header, fields, False)

    def _check_header(self, names: tuple[str, ...]) -> None:
        if missing := self._needed - self._roles(names, False).keys():
            role = min(missing)
            raise InputError(
                f"none of the columns {listed(names)} is known as the {role}; set "
                f"data.columns.{role} to its name or to none"
            )

    def _find_roles(self, names: tuple[str, ...], optional_placed: bool) -> dict[str, int]:
        chosen = {role: name for role, name in self._usual.items() if name in names}
        chosen |= {"placed": "placed"} if "placed" in names and "placed" not in chosen else {}
        # After a wide table or a Prometheus reply, a count goes by any of its usual names.
        chosen |= {} if "count" in self._usual else {"count": "none"}
        chosen |= self._asked
        if optional_placed and chosen.get("placed") not in names:
            chosen.pop("placed", None)
        # Whether the time needs a date column shows only in each line's value, so assume it may.
        time = find_columns(list(names), [], chosen, "the line").get("time")
        sample = [["0:00" if i == time else "" for i in range(len(names))]]
        return find_columns(list(names), sample, chosen, "the line")

    def _parse_time(self, written: str) -> int:
        if self._time_format is None and self._usual_format is not None:
            with suppress(InputError):  # a stream may write its times otherwise than the log did
                return parse_instant(written, self._usual_format)
        return parse_instant(written, self._time_format)

    def _request(self, names: tuple[str, ...], fields: list[str], is_json: bool) -> Request:
        values = {role: clean_name(fields[i]) for role, i in self._roles(names, is_json).items()}
        for role in ("time", "object"):
            if not values.get(role, role not in self._needed):
                raise InputError(
                    f"it has no {role}; add one, or set data.columns.{role} to a name or to none"
                )
        written = values.get("time")
        if written and "date" in values and len(written.split(":")[0]) <= 2:
            written = f"{values['date']} {written}{'' if ':' in written else ':00'}"
        time = None if written is None else self._time(written)
        place = (
            values["site"] if "site" in values else (_point(values["lat"]), _point(values["lon"]))
        )
        count = _count(values["count"]) if "count" in values else None
        placed = values.get("placed") or None
        return Request(place, time, written, values.get("object"), placed, count)


def _count(text: str) -> float:
    try:
        count = float(text)
    except ValueError:
        count = parse_numbers(pa.chunked_array([[text]]), "its count")[0]
    if not 0 <= count < np.inf:
        raise InputError(f"its count, {listed([text])}, is not a number of 0 or more")
    return float(count)


def _point(number: str) -> str:
    return number.replace(",", ".")
