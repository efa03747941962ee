"""Reading a site table: a matrix, coordinates, links, or the output of `numactl --hardware`."""

import re

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import great_circle
from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.formats._load import PathOrFrame
from pagemig.readers.roles._names import role_of
from pagemig.readers.sites._builder import SitesBuilder
from pagemig.readers.sites._grid import NUMERIC, drop_units_and_totals, parse_cells, read_grid
from pagemig.readers.sites._links import from_link_rows, from_links
from pagemig.readers.sites._matrix import from_matrix, from_numa
from pagemig.readers.sites._site_columns import LinkEnds, name_column

_HEADER_WITHIN = 20  # rows from the top
_SYSFS = re.compile(r"\S*node(\d+)/distance:")  # how grep begins a line from those files


def read_sites(path: PathOrFrame, *, encoding: str | None = None) -> Sites:
    """Read a site table of any kind, and make its distances a metric.

    Args:
        path: A file or a DataFrame. It may hold a matrix of distances, a name with a latitude and
            a longitude for each site, links or pings between sites, or NUMA distances.
        encoding: The encoding of a text file. By default, UTF-8, UTF-16 and Windows-1252 are
            recognised.

    Returns:
        The k sites, with (k, k) distances in the table's unit. Coordinates give great-circle km,
        and are kept as (k, 2) degrees. The `notes` list what was assumed and repaired.

    Raises:
        InputError: The table cannot be read, is of no known kind, or has a fault that cannot be
            repaired, such as a negative distance or two sites with no path between them.
    """
    file, rows, notes = read_grid(path, encoding)
    if (numa_rows := _numa_rows(rows)) is not None:
        return from_numa(SitesBuilder(file, notes), numa_rows).describe(rows)
    # Titles may stand above the header, so each of the first rows is tried as one.
    for i, (line, header) in enumerate(rows[:_HEADER_WITHIN]):
        builder = SitesBuilder(file, notes)
        if i > 0:
            builder.notes.append(f"{file.name}: the header is line {line}")
        body = drop_units_and_totals(header, rows[i + 1 :], builder.notes)
        if not body:
            break
        for read_kind in (_from_coordinates, from_links, from_matrix):
            if (sites := read_kind(builder, header, body)) is not None:
                return sites
        if i == 0 and (sites := _from_unlabelled(builder, [rows[0], *body])) is not None:
            return sites
    raise InputError(
        f"{file} is no site table (it begins {listed(rows[0].fields, 5)}): give a matrix with "
        "the sites as header and first column, columns name, lat, lon, or columns source, "
        "target, distance"
    )


def _numa_rows(rows: list[Row]) -> list[Row] | None:
    """Return the header and rows of the NUMA distances, or None if the table holds none."""
    for i, row in enumerate(rows):
        if " ".join(row.fields).lower().startswith("node distances"):  # all of numactl's output
            return rows[i + 1 :]
    if all(_SYSFS.match(row.fields[0]) for row in rows):
        body = [Row(line, _SYSFS.sub(r"\1 ", " ".join(fields)).split()) for line, fields in rows]
        body.sort(key=lambda row: int(row.fields[0]))
        return [Row(1, ["node", *(row.fields[0] for row in body)]), *body]
    if len(rows) > 1 and all(re.fullmatch(r"\d+:", row.fields[0]) for row in rows[1:]):
        return rows  # numactl's matrix alone
    return None


def _from_coordinates(builder: SitesBuilder, header: list[str], body: list[Row]) -> Sites | None:
    """Read a table with a latitude and a longitude, or return None if it lacks them."""
    roles = [role_of(name) for name in header]
    if roles.count("lat") != 1 or roles.count("lon") != 1:
        return None
    width = len(trimmed(header))
    builder.check_widths(body, width)
    axes = roles.index("lat"), roles.index("lon")
    label = name_column(header, body, [i for i in range(width) if i not in axes], axes)
    points = np.column_stack(
        [parse_cells(body, [axis], builder.file, thousands_marks=False) for axis in axes]
    )
    point_by_site: dict[int, Array] = {}
    for number, ((line, fields), point) in enumerate(zip(body, points, strict=True)):
        name = str(number) if label is None else fields[label]
        lat, lon = point
        if not (abs(lat) <= 90 and -180 <= lon <= 360):
            raise builder.error(line, f"{name!r} needs a latitude and a longitude in degrees")
        first_point = point_by_site.setdefault(builder.index(name, line), point)
        if (first_point != point).any():
            raise builder.error(line, f"{name!r} is listed twice, in different places; keep one")
    coordinates = np.array(list(point_by_site.values()))
    named_by = "" if label is None else f" named by {header[label]!r},"
    summary = (
        f"{builder.file.name}: coordinates of {len(coordinates)} sites,{named_by} great-circle km "
        "apart"
    )
    notes = [summary, *builder.notes]
    return Sites(great_circle(coordinates), builder.names, coordinates=coordinates, notes=notes)


def _from_unlabelled(builder: SitesBuilder, rows: list[Row]) -> Sites | None:
    """Read a matrix whose rows have no names, or three columns of links with no known header."""
    cells = [trimmed(row.fields) for row in rows]
    width = len(cells[0])
    if any(len(fields) != width for fields in cells) or not NUMERIC.fullmatch(cells[-1][-1]):
        return None
    square = len(rows) in (width, width + 1)  # without a header, or with one
    if square and all(NUMERIC.fullmatch(fields[0]) for fields in cells[-width:]):
        names = cells[0] if len(rows) > width else map(str, range(width))
        builder.distinct_indices((rows[0].line, name) for name in names)
        distances = parse_cells(rows[-width:], list(range(width)), builder.file)
        return builder.build(distances, "a matrix")
    if width != 3:
        return None
    ends, length = LinkEnds(source=0, target=1), 2
    targets_are_names = not any(NUMERIC.fullmatch(fields[ends.target]) for fields in cells)
    if targets_are_names and NUMERIC.fullmatch(cells[1][length]):
        has_header = not NUMERIC.fullmatch(cells[0][length])
        return from_link_rows(builder, rows[1:] if has_header else rows, ends, length)
    return None
