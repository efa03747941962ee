"""Objects whose names no single column holds: those of several columns, and memory pages."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._errors import InputError, listed
from pagemig.readers.formats._cells import Cells, Table
from pagemig.readers.formats._delimited import padded
from pagemig.readers.roles._columns import matching_positions, position_of
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import JOINT, plain
from pagemig.readers.values._as_text import as_text, matches
from pagemig.readers.values._numbers import parse_numbers

PAGE = "(the address's page)"  # the column that takes the addresses' place
_ADDRESS = re.compile(r"(v|p|d|virt(ual)?|phys(ical)?|data|mem(ory)?)?(addr|address)")
_CPU = re.compile(r"(cpu|core|processor)(id|num|no)?")
_HEX, _DECIMAL = r"^(0x)?[0-9a-f]{1,16}$", r"^(0x[0-9a-f]{1,16}|\d{1,19}|1[0-7]\d{18})$"
_KERNEL = 1 << 63  # addresses from here on are the same in every process


def names_cpus(column: str) -> bool:
    """Tell whether a column's name says that it numbers CPUs."""
    return bool(_CPU.fullmatch(plain(column)))


def name_parts(choice: object, names: Sequence[str]) -> list[int]:
    """Find the columns that a choice such as "keyspace/shard" joins, or none if it joins none."""
    if not isinstance(choice, str) or JOINT not in choice or choice in names:
        return []
    found = [matching_positions(names, part) for part in choice.split(JOINT)]
    return [positions[0] for positions in found] if {*map(len, found)} == {1} else []


def with_joined_names(table: Table, overrides: Mapping[str, str | None]) -> Table:
    """Give the table one column in place of the several that name the object, if there are any."""
    name = overrides.get("object")
    if name is None or not (parts := name_parts(name, table.names)):
        return table
    return _Computed(table, name, parts, _joined, overrides)


def _joined(*columns: pa.ChunkedArray) -> pa.ChunkedArray:
    parts = [pc.utf8_trim_whitespace(as_text(column)) for column in columns]
    is_whole = np.logical_and.reduce([matches(part, ".") for part in parts])
    return pc.if_else(is_whole, pc.binary_join_element_wise(*parts, JOINT), "")


def with_pages(table: Table, overrides: Mapping[str, str | None], page_size: int) -> Table:
    """Make a memory trace's pages its objects, and its CPUs its sites. Others stay as they are."""
    columns = [Column(i, name, table.sample) for i, name in enumerate(table.names)]

    def found(role: str, fits: Callable[[Column], object]) -> Column | None:
        if (name := overrides.get(role)) is None:
            return next(filter(fits, columns), None)
        return (
            None if name == "none" else columns[position_of(table.names, name, role, table.source)]
        )

    def is_address(column: Column) -> bool:
        written = [value for value in column.values if re.match(_HEX, value.lower()[:16])]
        return bool(_ADDRESS.fullmatch(column.plain_name)) and 2 * len(written) > len(column.values)

    named = [c.plain_name for c in columns if c.role == "object" and c.plain_name != "id"]
    address = found("address", lambda c: is_address(c) and not (named or overrides.get("object")))
    has_pages = address is not None or {"page", "pageid"} & set(named)
    has_site = overrides.get("site") or any(c.role in ("site", "lat") for c in columns)
    cpu = found("cpu", lambda c: has_pages and not has_site and names_cpus(c.name))
    roles = {} if cpu is None else {"site": cpu.name}
    names_a_processor = cpu or any(names_cpus(c.name) or "node" in c.words for c in columns)
    if address and (names_a_processor or overrides.get("address") or "0x" in address.values[0]):
        is_hex = any(re.match(_HEX, v) and not v.isdigit() for v in map(str.lower, address.values))
        process = [column.position for column in columns if column.plain_name == "pid"]
        pages = partial(_pages, page_size, _HEX if is_hex else _DECIMAL)
        table = _Computed(table, PAGE, [address.position, *process[:1]], pages, overrides)
        table.notes.append(f"{address.name!r} was grouped into pages of {page_size:,} bytes")
        table, roles = _with_own_clock(table), roles | {"object": PAGE}
    table.roles = {**table.roles, **roles}
    return table


def _pages(
    size: int, form: str, addresses: pa.ChunkedArray, process: pa.ChunkedArray | None = None
) -> pa.ChunkedArray:
    """Name each page by its first address, after its process. What is no address gets no name."""
    text = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(addresses)))
    is_address = matches(text, form)
    if form == _HEX:
        text = pc.binary_join_element_wise("0x", pc.replace_substring(text, "0x", ""), "")
    numbers = pc.if_else(is_address, text, "0").cast(pa.uint64()).to_numpy()
    pages = pa.array(numbers // np.uint64(size)).dictionary_encode()
    starts = [f"{page * size:#x}" for page in pages.dictionary.to_pylist()]
    names = pa.chunked_array([pa.array(starts, pa.string()).take(pages.indices)])
    if process is not None:
        names = pc.if_else(numbers < _KERNEL, _joined(process, names), names)
    return pc.if_else(is_address, names, "")


def _with_own_clock(table: Table) -> Table:
    """Read times that count from a machine's start: in seconds, or if whole in nanoseconds."""
    columns = (Column(i, name, table.sample) for i, name in enumerate(table.names))
    clock = next((c for c in columns if c.role == "time" and c.numeric), None)
    if clock is None or (clock.times is not None and not clock.holds_coded_dates):
        return table
    scale = 1e9 if any("." in value for value in clock.values) else 1.0

    def times(column: pa.ChunkedArray) -> pa.ChunkedArray:
        ticks = np.round(parse_numbers(column) * scale)
        is_bad = ~((ticks >= 0) & (ticks < 2.0**62))
        whole = np.where(is_bad, 0, ticks).astype(np.int64)
        return pa.chunked_array([pa.array(whole, pa.timestamp("ns", "UTC"), mask=is_bad)])

    table.notes.append(
        f"{clock.name!r} is no date, and was read as the time since the start of 1970"
    )
    return _Computed(table, clock.name, [clock.position], times, {})


class _Computed(Table):
    """A view whose last column is computed from `sources`. Those go, unless they have a role."""

    def __init__(
        self,
        table: Table,
        name: str,
        sources: list[int],
        compute: Callable[..., pa.ChunkedArray],
        overrides: Mapping[str, str | None],
    ) -> None:
        self.copy_metadata(table)
        self._table, self._sources, self._compute = table, sources, compute
        chosen = {column for role, column in overrides.items() if role != "address"}
        self._kept = [
            i for i, title in enumerate(table.names) if i not in sources or title in chosen
        ]
        self.names = [*(table.names[i] for i in self._kept), name]
        rows = [padded(row, len(table.names)) for row in table.sample]
        columns = (pa.chunked_array([[row[i] for row in rows]], pa.string()) for i in sources)
        values = as_text(compute(*columns)).to_pylist() if rows else []
        self.sample = [
            [*(row[i] for i in self._kept), value] for row, value in zip(rows, values, strict=True)
        ]

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        kept = {i: self._kept[i] for i in wanted if i < len(self._kept)}
        for cells in self._table.batches(sorted({*kept.values(), *self._sources})):
            columns = {}
            if len(cells.lines):
                columns = {i: cells.columns[position] for i, position in kept.items()}
                columns[len(self._kept)] = self._compute(*(cells.columns[i] for i in self._sources))
            yield cells._replace(columns=columns)


def parse_page_size(size: Any) -> int:
    """Read `data.page_size`, a number of bytes with an optional unit.

    >>> parse_page_size(64), parse_page_size("2MiB")
    (64, 2097152)
    """
    if not (found := re.fullmatch(r"([1-9]\d{0,9}) ?(?:([kmg])i?)?b?", str(size).lower())):
        raise InputError(
            f"data.page_size={listed([size])} is no size: write one such as 4096 or 2MiB"
        )
    return int(found[1]) << 10 * " kmg".index(found[2] or " ")
