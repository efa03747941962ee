"""Noticing that rows of different objects would be summed, as shard 0 of two keyspaces would."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa

from pagemig.core._errors import InputError
from pagemig.readers.log._rows import Part
from pagemig.readers.roles._columns import matching_positions
from pagemig.readers.roles._count_column import is_measure
from pagemig.readers.roles._evidence import MISSING, Column
from pagemig.readers.roles._fit import describes_the_request
from pagemig.readers.values._as_text import as_text

# The names of what holds objects, and of objects that are known only within their holder.
_HOLDER = re.compile(
    r"(keyspace|namespace|index|table|database|db|schema|topic|collection|stream|cluster|"
    r"dataset|volume|pool|ring|project)(id|name)?"
)
_PART = re.compile(r"(shard|partition|range|tablet|slot|vbucket|page|segment)(id|no|number)?")


def check_not_split(parts: Callable[[], Iterator[Part]], ignored: Sequence[str]) -> list[str]:
    """Refuse a log in which an unused column may be part of the objects' names.

    Returns:
        A warning for each column that splits a table's counts, and is plainly no part of a name.
    """
    first, warnings = next(parts()), []
    table, positions = first.table, first.positions
    if "object" not in positions:
        return []
    owner, is_table = (
        Column(positions["object"], first.columns["object"], table.sample),
        "count" in positions,
    )
    is_part = bool(_PART.fullmatch(owner.plain_name))
    settled = {i for name in ignored for i in matching_positions(table.names, name)}
    for i in sorted(set(range(len(table.names))) - settled - set(positions.values())):
        column = Column(i, table.names[i], table.sample)
        if column.name == first.summed_op or column.role == "time":
            continue
        if _HOLDER.fullmatch(column.plain_name) and (is_part or not column.numeric):
            is_split, may_be_name = _differs_anywhere(parts(), column.name), is_part or is_table
        elif column.repeats and (not column.numeric or column.words & {"status", "code"}):
            is_split = (is_part or is_table) and _splits_most(first, i)
            may_be_name = not (column.numeric or is_measure(column) or _is_no_name(column))
        else:
            continue
        if is_split and may_be_name:
            both = shlex.quote(f"data.columns.object=[{column.name},{owner.name}]")
            raise InputError(
                f"{table.source}: one {owner.name!r} has rows with several values of "
                f"{column.name!r}; if those are different objects, set {both}, and if not, "
                f"{shlex.quote(f'data.columns.ignore=[{column.name}]')}"
            )
        if is_split:
            warnings.append(
                f"each {owner.name!r} was summed over {column.name!r}, which was taken for no part "
                "of its name (data.columns.ignore= confirms that)"
            )
    return warnings


def _is_no_name(column: Column) -> bool:
    return (
        describes_the_request(column)
        or column.role == "site"
        or column.holds_dates
        or column.surely_holds_places
    )


def _splits_most(part: Part, position: int) -> bool:
    """Tell whether most objects of the sample have several values, with counts at one time."""
    roles = ("object", "date", "time") if "count" in part.positions else ("object",)
    keys, values = (
        [part.positions[role] for role in roles if role in part.positions],
        defaultdict(set),
    )
    for row in part.table.sample:
        if len(row) >= len(part.table.names) and row[position].strip().lower() not in MISSING:
            values[tuple(row[i] for i in keys)].add(row[position])
    split = {key[0] for key, found in values.items() if len(found) > 1}
    return 2 * len(split) >= len({key[0] for key in values}) > 0


def _differs_anywhere(parts: Iterator[Part], name: str) -> bool:
    """Go through the whole log for an object with two values, since it may be sorted by them."""
    value_of: dict[str, str] = {}
    for table, positions, _ in parts:
        wanted = [positions["object"], table.names.index(name)] if name in table.names else []
        for cells in table.batches(sorted(wanted)) if wanted else ():
            if len(cells.lines):
                pairs = pa.table([as_text(cells.columns[i]) for i in wanted], ["object", "value"])
                for pair in pairs.group_by(pairs.column_names).aggregate([]).to_pylist():
                    value = pair["value"].strip()
                    if value and value_of.setdefault(pair["object"], value) != value:
                        return True
    return False
