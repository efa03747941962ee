"""The output of `perf script`: a line for each sample, with its CPU and its data address."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._errors import InputError
from pagemig.readers.formats._cells import SAMPLE_ROWS, BadRow, Cells, Table
from pagemig.readers.formats._text import PERF_SCRIPT, TextFile
from pagemig.readers.values._as_text import as_rows, matches

_RECORD = "perf record -e page-faults -c 1 -d --sample-cpu"
_SAMPLE = (
    r"(?:^|\s)(?:(?:(?P<pid>\d+)/\d+|(?P<id>\d+))\s+)?\[0*(?P<cpu>\d+)\]\s+"
    r"(?:(?P<time>\d+\.\d+):\s+)?(?:(?:\d+\s+)?\S+:\s+)?(?P<addr>[0-9a-f]{1,16})\s*$"
)
# Any one of perf's fields shows whose text this is: a CPU, a time, or an address in 16 columns.
_ANY_FIELD = re.compile(
    r"[^,\t]*?((^|\s)\[-?\d{2,4}\](\s|$)|(^|\s)\d+\.\d{6,9}:(\s|$)"
    r"|(^| )(?=[ 0-9a-f]{16}\s*$) {2,}[0-9a-f]{6,14}\s*$)"
)
_LINES_AT_ONCE = 200_000


def is_perf_script(file: TextFile) -> bool:
    """Tell whether the first lines have one of perf's fields. One alone may be a table's title."""
    with file.open() as text:
        lines = (line for line in islice(text, SAMPLE_ROWS) if line.strip()[:1] not in "#")
        fit = [bool(_ANY_FIELD.match(line[:1000])) for line in islice(lines, 100)]
    return any(fit[:1]) and sum(fit) >= min(2, len(fit))


class PerfScript(Table):
    """Has the columns `cpu` and `addr`, and `time` and `pid` as far as the lines show them."""

    unit = "line"

    def __init__(self, file: TextFile) -> None:
        self._file, self.source, self.size = file, file.file, file.line_count
        self.notes, self.names = list(file.notes), ["cpu", "addr", "time", "pid", "id"]
        first = next(
            cells for cells in self._parsed(SAMPLE_ROWS) if len(cells.lines) or cells.broken
        )
        found = {
            name: set(first.columns[i].to_pylist()) - {""} for i, name in enumerate(self.names)
        }
        if len(first.lines) <= len(first.broken) or not found["addr"]:
            raise InputError(
                f"{self.source} is from perf script, but its lines do not end in a CPU and a data "
                f"address: record with `{_RECORD}`, and print with `{PERF_SCRIPT}`"
            )
        if found["id"]:
            self.notes.append(
                "a lone number may be a process or a thread, so all count as one process: "
                f"`{PERF_SCRIPT}` keeps processes apart"
            )
        self.names = [name for name in self.names[:-1] if found[name]]
        self.sample = as_rows(next(self._parsed(SAMPLE_ROWS)).columns.values())

    def batches(self, wanted: list[int]) -> Iterator[Cells]:
        return self._parsed(_LINES_AT_ONCE)

    def _parsed(self, at_once: int) -> Iterator[Cells]:
        with self._file.open() as text:
            first = 1
            while block := list(islice(text, at_once)):
                lines, numbers = pa.chunked_array([block]), np.arange(first, first + len(block))
                fields, is_comment = pc.extract_regex(lines, _SAMPLE), matches(lines, r"^(#|\s*$)")
                is_sample = fields.is_valid().to_numpy() & ~is_comment
                columns = {
                    name: pc.struct_field(fields.filter(is_sample), name) for name in self.names
                }
                addresses = pc.binary_join_element_wise("0x", columns["addr"], "")
                columns["addr"] = pc.if_else(pc.equal(addresses, "0x0"), "", addresses)  # none
                others = numbers[~is_sample & ~is_comment].tolist()
                broken = [BadRow(line, "it has no CPU and address") for line in others]
                yield Cells(dict(enumerate(columns.values())), numbers[is_sample], broken)
                first += len(block)
