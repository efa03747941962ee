"""Reading a site table: a matrix, coordinates, links, or the output of `numactl --hardware`."""

import re
from collections.abc import Iterable

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core._globe import great_circle
from pagemig.core._limits import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers._delimited import Row, trimmed
from pagemig.readers._files import File
from pagemig.readers._grid import Given, numbers, read_grid
from pagemig.readers._names import plain, role_of
from pagemig.readers._repair import repair
from pagemig.readers._values import site_key

_SUMMARIES = {"total", "grand total", "sum", "mean", "average", "avg", "median", "min", "max"}
_ENDS = [
    r"(source|src|from|origin)(site|node|region|id|name)?|(site|node|region)?[a1]|u",
    r"(target|dst|dest|destination|to)(site|node|region|id|name)?|(site|node|region)?[b2]|v",
]
_LENGTH = r".*(distance|dist|length|latency|rtt|ping|delay|weight|cost|km|miles).*|ms"
_NUMERIC = re.compile(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", re.IGNORECASE)
_HEADER_WITHIN = 20


def read_sites(path: Given, *, encoding: str | None = None) -> Sites:
    """Read any kind of site table, from a file or a DataFrame, and make it a metric.

    The result's `notes` list the repairs.
    """
    grid = read_grid(path, encoding)
    table = _Table(grid.file, grid.notes)
    for at, (_, row) in enumerate(grid.rows):
        if " ".join(row).lower().startswith("node distances"):
            return table.numa([(n, " ".join(row).split()) for n, row in grid.rows[at + 1 :]])
    return table.any_kind(grid.rows)


class _Table:
    """Turns rows of text into `Sites`, collecting names and notes on the way."""

    def __init__(self, path: File, notes: list[str]) -> None:
        self.path, self.notes = path, notes
        self.names: list[str] = []
        self._index: dict[str, int] = {}

    def any_kind(self, rows: list[Row]) -> Sites:
        if not rows:
            raise InputError(f"{self.path} is empty: export it again")
        notes = self.notes
        for at, (line, header) in enumerate(rows[:_HEADER_WITHIN]):
            body = rows[at + 1 :]
            if not body:
                break
            self.notes = notes + [f"{self.path.name}: the header is line {line}"] * (at > 0)
            for kind in (self.coordinates, self.links, self.matrix):
                if (sites := kind(header, body)) is not None:
                    return sites
            if at == 0 and (sites := self.bare(rows)) is not None:
                return sites
        raise InputError(
            f"{self.path} is no site table (it begins {listed(rows[0][1], 5)}): give a matrix with "
            "the sites as header and first column, columns name, lat, lon, or columns source, "
            "target, distance"
        )

    def coordinates(self, header: list[str], body: list[Row]) -> Sites | None:
        roles = [(role_of(name) or ("", 0))[0] for name in header]
        if roles.count("lat") != 1 or roles.count("lon") != 1:
            return None
        self._check_widths(body, len(trimmed(header)))
        axes = roles.index("lat"), roles.index("lon")
        others = [i for i, name in enumerate(trimmed(header)) if i not in axes]
        label = min(others, default=None, key=lambda i: _label_rank(header[i]))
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
        words = [plain(name) for name in trimmed(header)]
        ends = [[i for i, word in enumerate(words) if re.fullmatch(end, word)] for end in _ENDS]
        if [len(end) for end in ends] != [1, 1] or self._label_column(header, body) is not None:
            return None
        self._check_widths(body, len(words))
        others = [i for i in range(len(words)) if [i] not in ends]
        lengths = [i for i in others if re.fullmatch(_LENGTH, words[i])] or others
        if len(lengths) > 1:
            raise InputError(
                f"{self.path}: {listed(header[i] for i in lengths)} could each be a link's "
                "length; keep one, and name it distance"
            )
        self.notes.append(
            f"a link's length is {header[lengths[0]]!r}" if lengths else "each link counts as 1"
        )
        return self._network(body, ends[0][0], ends[1][0], lengths)

    def _network(self, body: list[Row], source: int, target: int, length: list[int]) -> Sites:
        values = self._numbers(body, length).ravel() if length else np.ones(len(body))
        for name, line in sorted(
            (row[end], line) for line, row in body for end in (source, target)
        ):
            self._site(name, line)
        d = np.full((len(self.names),) * 2, np.nan)
        for (line, row), value in zip(body, values, strict=True):
            a, b = self._site(row[source], line), self._site(row[target], line)
            if np.isnan(value) and a != b:
                raise self._fault(line, "the link has no length; give one, or remove the line")
            d[a, b] = np.fmin(d[a, b], value)
        if repeats := np.isfinite(values).sum() - np.isfinite(d).sum():
            self.notes.append(f"{repeats:,} links were listed again; the shortest counts")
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
        body, columns = self._without_extras(header[:width], body, label)
        down = self._distinct((line, row[label]) for line, row in body)
        across = self._distinct((body[0][0] - 1, header[i]) for i in columns)
        if lone := sorted(set(down) ^ set(across)):
            self.notes.append(f"{listed(self.names[v] for v in lone)}: only a row or only a column")
        elif down != across:
            self.notes.append("rows and columns were in different orders, and matched by name")
        d = np.full((len(self.names),) * 2, np.nan)
        d[np.ix_(down, across)] = self._numbers(body, columns)
        return self._metric(d, "a matrix")

    def _without_extras(
        self, header: list[str], body: list[Row], label: int
    ) -> tuple[list[Row], list[int]]:
        """The rows and columns of a matrix that are sites, not remarks or a spreadsheet's sums."""
        named = {site_key(row[label]) for _, row in body}

        def remarks(i: int) -> bool:
            numbers = (_NUMERIC.match(row[i]) for _, row in body)
            return site_key(header[i]) not in named and not any(numbers)

        extra = [i for i, name in enumerate(header) if site_key(name) in _SUMMARIES or remarks(i)]
        sums = [row[label] for _, row in body if site_key(row[label]) in _SUMMARIES]
        if dropped := [*sums, *(header[i] for i in extra if i != label)]:
            self.notes.append(f"{listed(dict.fromkeys(dropped))}: not taken for a site")
        columns = [i for i in range(len(header)) if i != label and i not in extra]
        return [(line, row) for line, row in body if row[label] not in sums], columns

    def bare(self, rows: list[Row]) -> Sites | None:
        """A matrix whose rows have no names, or links without a header."""
        cells = [trimmed(row) for _, row in rows]
        k = len(cells[0])
        if any(len(row) != k for row in cells) or not _NUMERIC.fullmatch(cells[-1][-1]):
            return None
        if len(rows) in (k, k + 1) and all(_NUMERIC.fullmatch(row[0]) for row in cells[-k:]):
            names = cells[0] if len(rows) > k else map(str, range(k))
            self._distinct((rows[0][0], name) for name in names)
            return self._metric(self._numbers(rows[-k:], list(range(k))), "a matrix")
        links = k == 3 and _NUMERIC.fullmatch(cells[:2][-1][2])
        if links and not any(_NUMERIC.fullmatch(row[1]) for row in cells):
            return self._network(rows[0 if _NUMERIC.fullmatch(cells[0][2]) else 1 :], 0, 1, [2])
        return None

    def numa(self, rows: list[Row]) -> Sites:
        k = len(rows[0][1]) - 1 if rows else 0
        body = rows[1 : k + 1]
        if k < 1 or [row[0].rstrip(":") for _, row in body] != rows[0][1][1:]:
            raise InputError(f"{self.path}: the node distances are cut off; run numactl again")
        self._check_widths(body, k + 1)
        self._distinct((rows[0][0], name) for name in rows[0][1][1:])
        d = self._numbers(body, list(range(1, k + 1)))
        local = np.nan_to_num(np.diag(d))
        self.notes.append(f"the cost of a local access ({local.max():g}) was subtracted")
        return self._metric(d - local[:, None], "NUMA distances")

    def _label_column(self, header: list[str], body: list[Row]) -> int | None:
        """The column, first or last, whose values are mostly the header's own names."""
        for column in (0, len(trimmed(header)) - 1, len(header) - 1):
            across = {site_key(name) for i, name in enumerate(header) if name and i != column}
            down = [site_key(row[column]) for _, row in body[: MAX_SITES + 1] if column < len(row)]
            shared = len(across.intersection(down))
            enough = 2 * shared >= max(len(across), len(down), 1)
            if enough and (shared > 1 or len(body) == 1) and not _NUMERIC.fullmatch(header[column]):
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

    def _metric(self, measured: Array, kind: str, links: bool = False) -> Sites:
        d, repairs = repair(measured, self.names, self.path, links)
        first = f"{self.path.name}: {kind}, {len(d)} sites"
        return Sites(d, self.names, notes=[first, *self.notes, *repairs])

    def _fault(self, line: int, why: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {why}")


def _label_rank(column: str) -> int:
    """How unlikely a column is to hold the names that a log would use for the sites."""
    role, rank = role_of(column) or ("", 0)
    if role == "site" and rank < 2:
        return rank
    return {"name": 2, "code": 3, "id": 4}.get(plain(column), 5 if role == "site" else 6)
