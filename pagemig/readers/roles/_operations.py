"""Finding the columns that tell reads from writes."""

from pagemig.core._layouts import usual_ops
from pagemig.readers.roles._evidence import Column
from pagemig.readers.roles._names import plain

_NAMES = {"op", "operation", "optype", "operationtype", "rw", "readwrite"}
_WORDS = {"op", "operation", "method", "verb", "command", "cmd", "action", "access", "type", "kind"}
_MOST_OPERATIONS = 50
_COUNT_WORDS = {"count", "counts", "total", "requests", "ops", "num", "n"}


def is_named_op(name: str) -> bool:
    """Tell whether a column's name alone says that it holds the operation."""
    return plain(name) in _NAMES


def find_op(columns: list[Column]) -> Column | None:
    """Find the column of operations: by its name, or by values such as GET and PUT."""
    known, found = usual_ops().keys(), []
    for column in columns:
        if column.numeric or len(column.distinct) > _MOST_OPERATIONS:
            continue
        share = sum(value.casefold() in known for value in column.values) / (
            len(column.values) or 1
        )
        if is_named_op(column.name):
            found.append((0, column))
        elif share > 0.5 and column.words & _WORDS:
            found.append((1, column))
        elif {value.casefold() for value in column.distinct} in ({"read", "write"}, {"r", "w"}):
            found.append((2, column))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def counts_by_op(columns: list[Column]) -> dict[str, Column]:
    """Find one column of counts of "read" and one of "write", or else give nothing."""
    found = {
        op: [c for c in columns if c.numeric and c.words - _COUNT_WORDS in ({op}, {f"{op}s"})]
        for op in ("read", "write")
    }
    return {op: c[0] for op, c in found.items()} if set(map(len, found.values())) == {1} else {}


def one_copy_note(column: str) -> str:
    """Say that a log's reads and writes were summed."""
    subject = "the table" if column.startswith("(") else repr(column)  # as reshaping names one
    return (
        f"{subject} tells reads from writes; they were summed, as suits an object with one copy "
        "(replicas= prices them apart)"
    )
