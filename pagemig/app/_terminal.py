"""What the commands print."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path


def say(text: str) -> None:
    """Print to standard output at once, so that it keeps its order with the warnings."""
    print(text, flush=True)


def warn(text: str) -> None:
    """Print a warning to standard error."""
    print(f"warning: {text}", file=sys.stderr, flush=True)


def show_notes(notes: Iterable[str]) -> None:
    """Print each note on a line of its own."""
    for note in notes:
        say(f"note: {note}")


def show_facts(facts: Mapping[str, object]) -> None:
    """Print `label: fact` lines, with the facts in one column."""
    width = max(map(len, facts)) + 1
    say("\n".join(f"{label + ':':<{width}} {fact}" for label, fact in facts.items()))


def nearby(path: Path) -> Path:
    """Make `path` relative to the working folder, if it lies inside that."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def as_table(header: list[str], rows: list[list]) -> str:
    """Lay out columns. A name with a control character is quoted, so that it stays one cell."""
    texts = [["-" if cell is None else cell for cell in row] for row in [header, *rows]]
    texts = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in texts]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)
