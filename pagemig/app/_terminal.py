"""What the commands print."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path


def say(text: str) -> None:
    print(text, flush=True)


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"note: {note}")


def show_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts)) + 1
    say("\n".join(f"{label + ':':<{width}} {fact}" for label, fact in facts.items()))


def nearby(path: Path) -> Path:
    """`path` from the working folder, where it lies inside."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
