"""Site tables that are a matrix of distances."""

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import padded, trimmed
from pagemig.readers.roles._names import is_summary
from pagemig.readers.sites._builder import SitesBuilder
from pagemig.readers.sites._grid import NUMERIC, parse_cells
from pagemig.readers.sites._numa import Nodes
from pagemig.readers.values._spelling import site_key


def from_matrix(builder: SitesBuilder, header: list[str], body: list[Row]) -> Sites | None:
    """Read a matrix whose rows and columns are named, or return None if the table is not one."""
    first_row = body[0].fields
    if len(first_row) == len(header) + 1 and first_row[-1] and header[0]:
        header = ["", *header]  # R writes no corner cell
    label = row_name_column(header, body)
    if label is None:
        return None
    width = max(len(trimmed(header)), label + 1)
    builder.check_widths(body, width, short_allowed=True)
    body = [Row(line, padded(fields, width)) for line, fields in body]
    columns = _distance_columns(header[:width], body, label, builder.notes)
    row_sites = builder.distinct_indices((line, fields[label]) for line, fields in body)
    column_sites = builder.distinct_indices((body[0].line - 1, header[i]) for i in columns)
    if unpaired := sorted(set(row_sites) ^ set(column_sites)):
        names = listed(builder.names[site] for site in unpaired)
        builder.notes.append(f"{names}: only a row or only a column")
    elif row_sites != column_sites:
        builder.notes.append("rows and columns were in different orders, and matched by name")
    distances = builder.blank_distances()
    distances[np.ix_(row_sites, column_sites)] = parse_cells(body, columns, builder.file)
    _check_spelling(builder, distances, row_sites, column_sites, body)
    return builder.build(distances, "a matrix")


def row_name_column(header: list[str], body: list[Row]) -> int | None:
    """Find the column, first or last, whose values are mostly names in the header too."""
    for column in (0, len(trimmed(header)) - 1, len(header) - 1):
        across = {site_key(name) for i, name in enumerate(header) if name and i != column}
        down = [
            site_key(fields[column]) for _, fields in body[: MAX_SITES + 1] if column < len(fields)
        ]
        shared = len(across.intersection(down))
        enough = 2 * shared >= max(len(across), len(down), 1) and (shared > 1 or len(body) == 1)
        if enough and not NUMERIC.fullmatch(header[column]):
            return column
    return None


def _distance_columns(
    header: list[str], body: list[Row], label: int, notes: list[str]
) -> list[int]:
    """List the columns that are sites, and not the rows' names, remarks or totals."""
    row_names = {site_key(row.fields[label]) for row in body}
    columns, dropped = [], []
    for i, name in enumerate(header):
        if i == label:
            continue
        is_site = site_key(name) in row_names or any(NUMERIC.match(row.fields[i]) for row in body)
        if is_site and not is_summary(name):
            columns.append(i)
        else:
            dropped.append(name)
    if dropped:
        notes.append(f"{listed(dropped)}: not taken for a site")
    return columns


def _check_spelling(
    builder: SitesBuilder,
    distances: Array,
    row_sites: list[int],
    column_sites: list[int],
    body: list[Row],
) -> None:
    """Refuse a site that is spelt one way in its row and another way in its column.

    It shows as a row without a column and a column without a row, which cross in a cell that looks
    like the diagonal's. If that cell is blank, the two must also hold about the same distances.
    """
    only_rows = set(row_sites) - set(column_sites)
    only_columns = set(column_sites) - set(row_sites)
    single_pair = len(only_rows) == len(only_columns) == 1
    for i, row_site in enumerate(row_sites):
        if row_site not in only_rows:
            continue
        for column_site in only_columns:
            crossing = distances[row_site, column_site]
            least_in_row = not (distances[row_site] < crossing).any()
            measured = (distances[:, column_site] > 0).any()
            same_position = i < len(column_sites) and column_sites[i] == column_site
            alike = _are_alike(distances[row_site], distances[:, column_site])
            paired = crossing == 0 or ((same_position or single_pair) and alike)
            if least_in_row and measured and paired:
                raise builder.error(
                    body[i].line,
                    f"the row {builder.names[row_site]!r} has no column, and the column "
                    f"{builder.names[column_site]!r} no row; if they are one site, spell them "
                    "alike",
                )


def _are_alike(row: Array, column: Array) -> bool:
    """Tell whether a row and a column could be one site's, by the cells that both have."""
    both = (row > 0) & (column > 0)
    return not both.any() or bool(np.median(np.abs(np.log(row[both] / column[both]))) < 0.15)


def from_numa(builder: SitesBuilder, rows: list[Row]) -> Nodes:
    """Read the matrix that numactl prints: a header of node numbers, and a row for each node."""
    nodes = rows[0].fields[1:] if rows else []
    body = rows[1 : len(nodes) + 1]
    if not nodes or [row.fields[0].rstrip(":") for row in body] != nodes:
        raise InputError(f"{builder.file}: the node distances are cut off; run numactl again")
    builder.check_widths(body, len(nodes) + 1)
    builder.distinct_indices((rows[0].line, node) for node in nodes)
    return builder.build_numa(parse_cells(body, list(range(1, len(nodes) + 1)), builder.file))
