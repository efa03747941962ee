"""Site tables with a row for each link or ping between two sites."""

import math
import statistics

import numpy as np

from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.sites._builder import SitesBuilder
from pagemig.readers.sites._grid import parse_cells
from pagemig.readers.sites._matrix import row_name_column
from pagemig.readers.sites._site_columns import LinkEnds, length_column, link_ends


def from_links(builder: SitesBuilder, header: list[str], body: list[Row]) -> Sites | None:
    """Read a table with columns such as source and target, or return None if it has none."""
    ends = link_ends(header)
    if ends is None or row_name_column(header, body) is not None:
        return None
    builder.check_widths(body, len(trimmed(header)))
    length = length_column(header, body, ends, builder.file)
    if length.position is None:
        builder.notes.append("each link counts as 1")
    else:
        builder.notes.append(f"a link's length is {header[length.position]!r}")
    return from_link_rows(builder, body, ends, length.position, length.measured)


def from_link_rows(
    builder: SitesBuilder,
    body: list[Row],
    ends: LinkEnds,
    length_position: int | None,
    measured: bool = False,
) -> Sites:
    """Make sites whose distances are the shortest paths over the links in `body`.

    Without a column of lengths, each link is 1 long. `measured` rows are pings: one may have no
    value, and of repeated ones the median counts. Other rows are cables, and the shortest counts.
    """
    if length_position is None:
        lengths = np.ones(len(body))
    else:
        lengths = parse_cells(body, [length_position], builder.file).ravel()
    # The sites are numbered by name, so that the order of the rows does not matter.
    for name, line in sorted((fields[end], line) for line, fields in body for end in ends):
        builder.index(name, line)

    lengths_by_pair: dict[tuple[int, int], list[float]] = {}
    for (line, fields), length in zip(body, lengths.tolist(), strict=True):
        source = builder.index(fields[ends.source], line)
        target = builder.index(fields[ends.target], line)
        if not math.isnan(length):
            lengths_by_pair.setdefault((source, target), []).append(length)
        elif source != target and not measured:
            raise builder.error(line, "the link has no length; give one, or remove the line")
    distances = builder.blank_distances()
    for pair, pair_lengths in lengths_by_pair.items():
        distances[pair] = statistics.median(pair_lengths) if measured else min(pair_lengths)

    if measured and (failed := np.isnan(lengths).sum()):
        builder.notes.append(f"{failed:,} measurements have no value, and were left out")
    if repeats := np.isfinite(lengths).sum() - len(lengths_by_pair):
        kept = "median" if measured else "shortest"
        builder.notes.append(f"{repeats:,} links were listed again; the {kept} counts")
    return builder.build(distances, f"shortest paths over {len(body):,} links", from_links=True)
