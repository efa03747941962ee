"""Tables with a column of counts for each site, each period or each series of a chart."""

import re
from collections.abc import Mapping
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from pagemig.core._errors import listed
from pagemig.readers.formats._cells import Table
from pagemig.readers.log._object_names import with_joined_names
from pagemig.readers.log._reshaped import CELLS, HEADERS, Melted, SplitLabels, labels_of
from pagemig.readers.log._rows import Part
from pagemig.readers.roles._columns import NoSiteError, RoleChooser
from pagemig.readers.roles._count_column import is_measure, is_periodic, is_surely_a_count
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._fit import CLIENT_WORDS, SERVER_WORDS
from pagemig.readers.roles._names import RANK_BY_ENDING, TIME_LIKE, is_summary
from pagemig.readers.roles._operations import counts_by_op
from pagemig.readers.values._spelling import site_key

_SERIES_COLUMNS = ("series", "metric", "name", "group", "scope")
_TRIP_END_WORDS = CLIENT_WORDS | SERVER_WORDS | {"start", "end", "to", "dst", "id"}


class _SiteColumns(NamedTuple):
    """The columns that may each hold the counts of one site."""

    site_by_position: dict[int, str]
    certain: bool = False  # if not, they are used only where no column holds the sites' names


def assign_roles(
    table: Table,
    sample: list[list[str]],
    overrides: Mapping[str, str | None],
    site_keys: frozenset[str],
    wants_ops: bool = False,
) -> tuple[Part, list[str]]:
    """Choose the roles of a table's columns. A wide table is reshaped to a row for each count.

    The arguments are as for `RoleChooser`. The result is the table with its roles, and warnings.
    """
    asked = {role: name for role, name in overrides.items() if name is not None}
    overrides = {**table.roles, **asked}
    reshaped = labels_to_columns(table, overrides, site_keys) or _periods_to_rows(table)
    if reshaped := reshaped or _ops_to_rows(table, overrides, wants_ops):
        table, sample = reshaped, reshaped.sample
    if (joined := with_joined_names(table, overrides)) is not table:
        table, sample = joined, joined.sample
    overrides = {**table.roles, **overrides}
    new_chooser = partial(RoleChooser, table.names, sample, overrides, table.source, site_keys)
    chooser = new_chooser()
    site_by_position, certain = _site_columns(chooser, site_keys)
    if not certain:
        try:
            return Part(table, chooser.for_long_table()), chooser.warnings
        except NoSiteError:
            if not site_by_position:
                raise
    count_columns = list(site_by_position)
    chooser = new_chooser()
    wide_positions = chooser.for_wide_table(count_columns)
    melted = Melted(table, count_columns, {HEADERS: list(site_by_position.values())})
    melted.notes.append(
        f"each of the columns {listed(table.names[i] for i in count_columns)} counts one site"
    )
    positions = {role: melted.names.index(table.names[i]) for role, i in wide_positions.items()}
    positions |= {"site": len(melted.names) - 2, "count": len(melted.names) - 1}
    return Part(melted, positions), chooser.warnings


def _site_columns(chooser: RoleChooser, site_keys: frozenset[str]) -> _SiteColumns:
    """Find the columns that may each count one site: by their names, or else by their values."""
    free = [c for c in chooser.unassigned if c.name[:1] not in ("", "_") and not _is_total(c)]
    candidates = [c for c in free if c.numeric or all(value[0].isdigit() for value in c.distinct)]
    candidates = [c for c in candidates if not c.holds_dates and not c.holds_times_of_day]
    if (
        {"site", "lat", "lon", "count"} & set(chooser.chosen)
        or not any(c.values for c in candidates)
        or {"lat", "lon"} <= {c.role for c in candidates}
    ):
        return _SiteColumns({})
    has_site_column = any(
        c.role == "site" and (c not in candidates or _holds_site_ids(c)) for c in free
    )
    periodic = is_periodic(chooser.chosen.get("time"))

    titles = [c.name for c in candidates]
    for names in (titles, _without_common_words(titles)):
        name_of = dict(zip(candidates, names, strict=True))
        places = _named_after_places(name_of, site_keys, periodic)
        if len(places) >= max(2, len(candidates) / 2) and not has_site_column:
            kept = [c for c in candidates if c in places or not (is_measure(c) or c.role)]
            return _SiteColumns({c.position: name_of[c] for c in kept}, certain=True)

    candidates = [c for c in candidates if c.role != "object"]
    all_counts = all((c.numeric or not c.values) and not is_measure(c) for c in candidates)
    has_points = {"x", "y"} <= {c.plain_name for c in candidates}
    if len(candidates) < 2 or not all_counts or not periodic or has_points:
        return _SiteColumns({})
    # Names such as east_region suggest sites, unless they are a trip's two ends.
    site_like = [
        c
        for c in candidates
        if (c.role, c.rank) == ("site", RANK_BY_ENDING) and not c.words & _TRIP_END_WORDS
    ]
    certain = len(site_like) > 1 and not has_site_column
    return _SiteColumns({c.position: c.name for c in candidates}, certain)


def _named_after_places(
    name_of: dict[Column, str], site_keys: frozenset[str], periodic: bool
) -> list[Column]:
    """List the columns whose name is a known site, a country, an airport or a cloud region."""
    places = []
    for column, name in name_of.items():
        title = Column(0, name, [[name]], site_keys)
        if (
            title.holds_known_sites
            or title.surely_holds_places
            or (title.holds_places and periodic and _is_place_code(column))
        ):
            places.append(column)
    # ID is Indonesia, and LON is London, only among other such codes.
    code_lengths = {len(column.name) for column in places if not column.role}
    return [c for c in places if c.role in ("", "site") or len(c.name) in code_lengths]


def _is_total(column: Column) -> bool:
    is_call = re.match(r"\w+\(", column.name)  # sum(FRA) counts one site
    return (is_summary(column.name) and not is_call) or column.plain_name == "all"


def _is_place_code(column: Column) -> bool:
    """Tell whether a short name is meant as a place: avg, src and dst are airports too."""
    return column.name.isupper() or not (is_measure(column) or column.words & _TRIP_END_WORDS)


def _holds_site_ids(column: Column) -> bool:
    """Tell whether a column's numbers are sites, as under node or station_id.

    Under AZ or POP they are not, since those names in capitals are places themselves.
    """
    return column.rank < RANK_BY_ENDING and not (
        column.name.isupper() and column.name_as_value.holds_places
    )


def _without_common_words(names: list[str]) -> list[str]:
    """Strip what all names begin and end with, as in "requests eu-west-1" or "sum(FRA)"."""

    def common_start(texts: list[str]) -> str:
        same = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
        return "".join(letters[0] for letters in same)

    prefix = re.sub(r"[^ :=_.(\[]*$", "", common_start(names))
    suffix = re.sub(r"^[^ :_.)\]]*", "", common_start([name[::-1] for name in names])[::-1])
    return [name.removeprefix(prefix).removesuffix(suffix) for name in names]


def labels_to_columns(
    table: Table, overrides: Mapping[str, str | None], site_keys: frozenset[str] = frozenset()
) -> Table | None:
    """Make a column of each label in titles such as {region="eu"}, or return None if none has any.

    The titles may be the columns' names, or the values of a column such as "series". The name
    of a known site, such as aws:us-east-1, is no such title.
    """
    labels_at = {i: labels for i, name in enumerate(table.names) if (labels := labels_of(name))}
    names_sites = any(site_key(table.names[i]) in site_keys for i in labels_at)
    if len(labels_at) > 1 and not names_sites and any(_column(table, i).numeric for i in labels_at):
        keys = dict.fromkeys(key for labels in labels_at.values() for key in labels)
        values = {key: [labels.get(key, "") for labels in labels_at.values()] for key in keys}
        melted = Melted(table, list(labels_at), values, "value")
        melted.roles = {"count": "value"}
        return melted
    for i, name in enumerate(table.names):
        if name.lower() in _SERIES_COLUMNS and name not in overrides.values():
            titles = _column(table, i).distinct
            if titles and all(map(labels_of, titles)) and site_key(titles[0]) not in site_keys:
                keys = dict.fromkeys(key for title in titles for key in labels_of(title))
                return SplitLabels(table, i, list(keys))
    return None


def _periods_to_rows(table: Table) -> Table | None:
    """Reshape a pivot table that has a column for each period, or return None if it is not one."""
    columns = [_column(table, i) for i, name in enumerate(table.names) if TIME_LIKE.search(name)]
    if len(columns) < 2 or not all(
        c.name_as_value.times is not None and c.times is None for c in columns
    ):
        return None
    if not any(column.numeric for column in columns):
        return None
    melted = Melted(table, [c.position for c in columns], {HEADERS: [c.name for c in columns]})
    melted.roles = {"time": HEADERS, "count": CELLS}
    return melted


def _ops_to_rows(table: Table, overrides: Mapping[str, str | None], wanted: bool) -> Table | None:
    """Reshape a table of sums that counts reads and writes in a column each, or else give None.

    Unless that is `wanted`, a column of all requests goes first.
    """
    columns = [_column(table, i) for i in range(len(table.names))]
    by_op = counts_by_op(columns)
    if not by_op or overrides.keys() & {"count", "op"}:
        return None
    time = RoleChooser(table.names, table.sample, overrides, table.source, frozenset()).chosen
    others = [column for column in columns if column.numeric and column not in by_op.values()]
    if not is_periodic(time.get("time")) or (not wanted and any(map(is_surely_a_count, others))):
        return None
    melted = Melted(table, [c.position for c in by_op.values()], {HEADERS: list(by_op)})
    melted.roles = {"op": HEADERS, "count": CELLS}
    return melted


def _column(table: Table, position: int) -> Column:
    return Column(position, table.names[position], table.sample)
