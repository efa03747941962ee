"""Reading a site table: a matrix, coordinates, links, or the output of `numactl --hardware`."""

import math
import re
import statistics
from collections.abc import Iterable

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import great_circle
from pagemig.core._limits import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.formats._load import Input, PathOrFrame
from pagemig.readers.roles._names import is_summary, role_of
from pagemig.readers.sites._grid import NUMERIC, numbers, read_grid, without_asides
from pagemig.readers.sites._repair import repair
from pagemig.readers.sites._site_columns import label_column, length_columns, link_ends
from pagemig.readers.values._spelling import site_key

_HEADER_WITHIN = 20
_LOCAL = 10  # what ACPI calls a NUMA node's distance from itself
_SYSFS = re.compile(r"\S*node(\d+)/distance:")


def read_sites(path: PathOrFrame, *, encoding: str | None = None) -> Sites:
    """Read any kind of site table, from a file or a DataFrame, and make it a metric.

    The result's `notes` list the repairs.
    """
    grid = read_grid(path, encoding)
    table = _Table(grid.file, grid.notes)
    for at, (_, row) in enumerate(grid.rows):
        if " ".join(row).lower().startswith("node distances"):
            return table.numa(grid.rows[at + 1 :])
    if all(_SYSFS.match(row[0]) for _, row in grid.rows):  # as grep prints those files
        rows = [(line, _SYSFS.sub(r"\1 ", " ".join(row)).split()) for line, row in grid.rows]
        rows.sort(key=lambda row: int(row[1][0]))
        return table.numa([(1, ["node", *(row[0] for _, row in rows)]), *rows])
    return table.any_kind(grid.rows)


class _Table:
    """Turns rows of text into `Sites`, collecting names and notes on the way."""

    def __init__(self, path: Input, notes: list[str]) -> None:
        self.path, self.notes = path, notes
        self.names: list[str] = []
        self._index: dict[str, int] = {}

    def any_kind(self, rows: list[Row]) -> Sites:
        notes = self.notes
        if len(rows) > 1 and all(re.fullmatch(r"\d+:", row[0]) for _, row in rows[1:]):
            return self.numa(rows)
        for at, (line, header) in enumerate(rows[:_HEADER_WITHIN]):
            self.notes = notes + [f"{self.path.name}: the header is line {line}"] * (at > 0)
            if not (body := without_asides(header, rows[at + 1 :], self.notes)):
                break
            for kind in (self.coordinates, self.links, self.matrix):
                if (sites := kind(header, body)) is not None:
                    return sites
            if at == 0 and (sites := self.bare([rows[0], *body])) is not None:
                return sites
        raise InputError(
            f"{self.path} is no site table (it begins {listed(rows[0][1], 5)}): give a matrix with "
            "the sites as header and first column, columns name, lat, lon, or columns source, "
            "target, distance"
        )

    def coordinates(self, header: list[str], body: list[Row]) -> Sites | None:
        roles = [role_of(name) for name in header]
        if roles.count("lat") != 1 or roles.count("lon") != 1:
            return None
        self._check_widths(body, len(trimmed(header)))
        axes = roles.index("lat"), roles.index("lon")
        others = [i for i, name in enumerate(trimmed(header)) if i not in axes]
        label = label_column(header, body, others, axes)
        points = np.column_stack([self._numbers(body, [axis], grouped=False) for axis in axes])
        found: dict[int, Array] = {}
        for number, ((line, row), point) in enumerate(zip(body, points, strict=True)):
            name = str(number) if label is None else row[label]
            if not (abs(point[0]) <= 90 and -180 <= point[1] <= 360):
                raise self._fault(line, f"{name!r} needs a latitude and a longitude in degrees")
            if (found.setdefault(self._site(name, line), point) != point).any():
                raise self._fault(line, f"{name!r} is listed twice, in different places; keep one")
        by = "" if label is None else f" named by {header[label]!r},"
        kind = f"{self.path.name}: coordinates of {len(found)} sites,{by} great-circle km apart"
        places = np.array(list(found.values()))
        return Sites(
            great_circle(places), self.names, coordinates=places, notes=[kind, *self.notes]
        )

    def links(self, header: list[str], body: list[Row]) -> Sites | None:
        ends = link_ends(header)
        if ends is None or self._label_column(header, body) is not None:
            return None
        self._check_widths(body, len(trimmed(header)))
        lengths, sampled = length_columns(header, body, ends, self.path)
        self.notes.append(
            f"a link's length is {header[lengths[0]]!r}" if lengths else "each link counts as 1"
        )
        return self._network(body, *ends, lengths, sampled)

    def _network(
        self, body: list[Row], source: int, target: int, length: list[int], sampled: bool = False
    ) -> Sites:
        """`sampled` rows are measurements, which may fail and be repeated, and not cables."""
        values = self._numbers(body, length).ravel() if length else np.ones(len(body))
        for name, line in sorted(
            (row[end], line) for line, row in body for end in (source, target)
        ):
            self._site(name, line)
        d = np.full((len(self.names),) * 2, np.nan)
        found: dict[tuple[int, int], list[float]] = {}
        for (line, row), value in zip(body, values.tolist(), strict=True):
            a, b = self._site(row[source], line), self._site(row[target], line)
            if not math.isnan(value):
                found.setdefault((a, b), []).append(value)
            elif a != b and not sampled:
                raise self._fault(line, "the link has no length; give one, or remove the line")
        for pair, own in found.items():
            d[pair] = statistics.median(own) if sampled else min(own)
        if failed := sampled * np.isnan(values).sum():
            self.notes.append(f"{failed:,} measurements have no value, and were left out")
        if repeats := np.isfinite(values).sum() - len(found):
            kept = "median" if sampled else "shortest"
            self.notes.append(f"{repeats:,} links were listed again; the {kept} counts")
        return self._metric(d, f"shortest paths over {len(body):,} links", links=True)

    def matrix(self, header: list[str], body: list[Row]) -> Sites | None:
        if len(body[0][1]) == len(header) + 1 and body[0][1][-1] and header[0]:
            header = ["", *header]  # R writes no corner cell
        label = self._label_column(header, body)
        if label is None:
            return None
        width = max(len(trimmed(header)), label + 1)
        self._check_widths(body, width, short_allowed=True)
        body = [(line, row + [""] * (width - len(row))) for line, row in body]
        columns = self._site_columns(header[:width], body, label)
        down = self._distinct((line, row[label]) for line, row in body)
        across = self._distinct((body[0][0] - 1, header[i]) for i in columns)
        if lone := sorted(set(down) ^ set(across)):
            self.notes.append(f"{listed(self.names[v] for v in lone)}: only a row or only a column")
        elif down != across:
            self.notes.append("rows and columns were in different orders, and matched by name")
        d = np.full((len(self.names),) * 2, np.nan)
        d[np.ix_(down, across)] = self._numbers(body, columns)
        self._check_spelling(d, down, across, body)
        return self._metric(d, "a matrix")

    def _check_spelling(
        self, d: Array, down: list[int], across: list[int], body: list[Row]
    ) -> None:
        """A lone row and a lone column that meet as on the diagonal are one site."""
        rows, columns = set(down) - set(across), set(across) - set(down)
        for i, a in enumerate(down):
            for b in columns if a in rows else ():
                nearest = not (d[a] < d[a, b]).any() and (d[:, b] > 0).any()
                in_place = across[i : i + 1] == [b] or len(rows) == len(columns) == 1
                if nearest and (in_place or d[a, b] == 0):
                    raise self._fault(
                        body[i][0],
                        f"the row {self.names[a]!r} has no column, and the column "
                        f"{self.names[b]!r} no row; if they are one site, spell them alike",
                    )

    def _site_columns(self, header: list[str], body: list[Row], label: int) -> list[int]:
        """The columns of a matrix that are sites, not remarks or a spreadsheet's sums."""
        named = {site_key(row[label]) for _, row in body}

        def remarks(i: int) -> bool:
            numbers = (NUMERIC.match(row[i]) for _, row in body)
            return site_key(header[i]) not in named and not any(numbers)

        extra = [i for i, name in enumerate(header) if is_summary(name) or remarks(i)]
        if dropped := [header[i] for i in extra if i != label]:
            self.notes.append(f"{listed(dropped)}: not taken for a site")
        return [i for i in range(len(header)) if i != label and i not in extra]

    def bare(self, rows: list[Row]) -> Sites | None:
        """A matrix whose rows have no names, or links without a header."""
        cells = [trimmed(row) for _, row in rows]
        k = len(cells[0])
        if any(len(row) != k for row in cells) or not NUMERIC.fullmatch(cells[-1][-1]):
            return None
        if len(rows) in (k, k + 1) and all(NUMERIC.fullmatch(row[0]) for row in cells[-k:]):
            names = cells[0] if len(rows) > k else map(str, range(k))
            self._distinct((rows[0][0], name) for name in names)
            return self._metric(self._numbers(rows[-k:], list(range(k))), "a matrix")
        links = k == 3 and NUMERIC.fullmatch(cells[:2][-1][2])
        if links and not any(NUMERIC.fullmatch(row[1]) for row in cells):
            return self._network(rows[0 if NUMERIC.fullmatch(cells[0][2]) else 1 :], 0, 1, [2])
        return None

    def numa(self, rows: list[Row]) -> Sites:
        k = len(rows[0][1]) - 1 if rows else 0
        body = rows[1 : k + 1]
        if k < 1 or [row[0].rstrip(":") for _, row in body] != rows[0][1][1:]:
            raise InputError(f"{self.path}: the node distances are cut off; run numactl again")
        self._check_widths(body, k + 1)
        self._distinct((rows[0][0], name) for name in rows[0][1][1:])
        return self._metric(self._numbers(body, list(range(1, k + 1))), "", numa=True)

    def _label_column(self, header: list[str], body: list[Row]) -> int | None:
        """The column, first or last, whose values are mostly the header's own names."""
        for column in (0, len(trimmed(header)) - 1, len(header) - 1):
            across = {site_key(name) for i, name in enumerate(header) if name and i != column}
            down = [site_key(row[column]) for _, row in body[: MAX_SITES + 1] if column < len(row)]
            shared = len(across.intersection(down))
            enough = 2 * shared >= max(len(across), len(down), 1)
            if enough and (shared > 1 or len(body) == 1) and not NUMERIC.fullmatch(header[column]):
                return column
        return None

    def _site(self, name: str, line: int) -> int:
        if not name:
            raise self._fault(line, "a site has no name; give it one")
        index = self._index.setdefault(site_key(name), len(self.names))
        if index == MAX_SITES:
            raise self._fault(line, f"more than the limit of {MAX_SITES:,} sites; merge near ones")
        if index == len(self.names):
            self.names.append(name)
        return index

    def _distinct(self, names: Iterable[tuple[int, str]]) -> list[int]:
        seen: dict[int, None] = {}
        for line, name in names:
            if (index := self._site(name, line)) in seen:
                raise self._fault(line, f"{name!r} is listed twice; keep one")
            seen[index] = None
        return list(seen)

    def _check_widths(self, body: list[Row], width: int, short_allowed: bool = False) -> None:
        for line, row in body:
            if len(trimmed(row)) > width or (len(row) < width and not short_allowed):
                raise self._fault(line, f"{len(row)} fields where the header has {width}; mend it")

    def _numbers(self, body: list[Row], columns: list[int], grouped: bool = True) -> Array:
        return numbers(body, columns, self.path, grouped)

    def _metric(self, d: Array, kind: str, links: bool = False, numa: bool = False) -> Sites:
        nodes = all(re.fullmatch(r"(numa|node)?[ _-]?\d+", name.lower()) for name in self.names)
        if numa or (
            nodes and (np.diag(d) == _LOCAL).all() and (d == np.maximum(d // 1, _LOCAL)).all()
        ):
            local = np.nan_to_num(np.diag(d))
            self.notes.append(f"the cost of a local access ({local.max():g}) was subtracted")
            d, kind = d - local[:, None], "NUMA distances"
        d, names, repairs = repair(d, self.names, self.path, links)
        first = f"{self.path.name}: {kind}, {len(d)} sites"
        return Sites(d, names, notes=[first, *self.notes, *repairs])

    def _fault(self, line: int, why: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {why}")
