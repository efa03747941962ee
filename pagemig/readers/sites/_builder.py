"""What the readers of all kinds of site table share: the names, the notes and the last step."""

import re
from collections.abc import Iterable

import numpy as np

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.core._sizes import MAX_SITES
from pagemig.core._spaces import Sites
from pagemig.readers.formats._cells import Row
from pagemig.readers.formats._delimited import trimmed
from pagemig.readers.formats._load import Input
from pagemig.readers.sites._numa import Nodes
from pagemig.readers.sites._repair import repair
from pagemig.readers.values._spelling import site_key

_LOCAL_DISTANCE = 10  # what ACPI calls a NUMA node's distance from itself


class SitesBuilder:
    """Numbers the sites of one table as they are met, and makes `Sites` from their distances.

    Attributes:
        file: The table's file, for messages.
        notes: What was assumed so far.
        names: The sites so far, each as it was first spelt.
    """

    def __init__(self, file: Input, notes: list[str]) -> None:
        self.file = file
        self.notes = list(notes)
        self.names: list[str] = []
        self._index_by_key: dict[str, int] = {}

    def index(self, name: str, line: int) -> int:
        """Return a site's index, and add the site if it is new."""
        if not name:
            raise self.error(line, "a site has no name; give it one")
        index = self._index_by_key.setdefault(site_key(name), len(self.names))
        if index == MAX_SITES:
            raise self.error(line, f"more than the limit of {MAX_SITES:,} sites; merge near ones")
        if index == len(self.names):
            self.names.append(name)
        return index

    def distinct_indices(self, names: Iterable[tuple[int, str]]) -> list[int]:
        """Return the index for each pair of a line and a name. A repeated site is an error."""
        seen: dict[int, None] = {}
        for line, name in names:
            if (index := self.index(name, line)) in seen:
                raise self.error(line, f"{name!r} is listed twice; keep one")
            seen[index] = None
        return list(seen)

    def check_widths(self, body: list[Row], width: int, short_allowed: bool = False) -> None:
        """Refuse a row that does not have `width` fields, apart from empty ones at its end."""
        for line, fields in body:
            if len(trimmed(fields)) > width or (len(fields) < width and not short_allowed):
                raise self.error(
                    line, f"{len(fields)} fields where the header has {width}; mend it"
                )

    def blank_distances(self) -> Array:
        """Return a (k, k) array of NaN for the k sites so far."""
        return np.full((len(self.names), len(self.names)), np.nan)

    def build(self, distances: Array, kind: str, from_links: bool = False) -> Sites:
        """Repair the (k, k) distances, NaN where unknown. `kind` describes the table in a note."""
        if self._looks_like_numa(distances):
            return self.build_numa(distances, from_links)
        return self._repaired(distances, kind, from_links)

    def build_numa(self, distances: Array, from_links: bool = False) -> Nodes:
        """Subtract the cost of a local access from (k, k) NUMA distances, and repair them."""
        local = np.nan_to_num(np.diag(distances))
        self.notes.append(f"the cost of a local access ({local.max():g}) was subtracted")
        nodes = self._repaired(distances - local[:, None], "NUMA distances", from_links)
        return Nodes(nodes.distances, nodes.names, notes=nodes.notes).describe([])

    def error(self, line: int, reason: str) -> InputError:
        return InputError(f"{self.file}, line {line}: {reason}")

    def _looks_like_numa(self, distances: Array) -> bool:
        """Tell whether the sites are numbered nodes, with distances such as ACPI gives."""
        return bool(
            all(re.fullmatch(r"(numa|node)?[ _-]?\d+", name.lower()) for name in self.names)
            and (np.diag(distances) == _LOCAL_DISTANCE).all()
            and (distances >= _LOCAL_DISTANCE).all()
            and (distances == np.floor(distances)).all()
        )

    def _repaired(self, distances: Array, kind: str, from_links: bool) -> Sites:
        metric, names, repairs = repair(distances, self.names, self.file, from_links)
        summary = f"{self.file.name}: {kind}, {len(metric)} sites"
        return Sites(metric, names, notes=[summary, *self.notes, *repairs])
