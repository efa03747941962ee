"""The one exception for bad input, and the checks that every layer shares."""

import math
from collections.abc import Iterable
from numbers import Real


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the cause and the fix."""


def check_move_cost(D: float) -> float:
    """Give D as a float, or raise InputError unless it is finite and at least 1."""
    if not isinstance(D, Real) or not 1 <= float(D) < math.inf:
        raise InputError(
            f"D must be a finite number of 1 or more, not {D!r}: "
            "it is the object's size over a request's size, such as D=20"
        )
    return float(D)


def check_share(name: str, value: float, *, one_allowed: bool = False) -> float:
    """Give the setting `name` as a float, or raise InputError unless it is between 0 and 1."""
    if not (0 < value < 1 or (one_allowed and value == 1)):
        top = "at most 1" if one_allowed else "below 1"
        raise InputError(f"{name} must be above 0 and {top}, not {value!r}")
    return float(value)


def check_at_least(name: str, value: float, least: float) -> None:
    """Raise InputError unless the setting `name` is finite and at least `least`."""
    if not least <= value < math.inf:
        raise InputError(f"{name} must be a finite number of {least:g} or more, not {value!r}")


def check_within(name: str, value: float, least: float, most: float) -> None:
    """Raise InputError unless the setting `name` is from `least` to `most`."""
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {value:,.12g}")


def check_each(name: str, values: list[float] | list[int], least: float) -> None:
    """Raise InputError unless the list `name` has values, all finite and at least `least`."""
    if not values:
        raise InputError(f"{name} is empty: list at least one value")
    for value in values:
        check_at_least(f"each of {name}", value, least)


def listed(names: Iterable[object], most: int = 8) -> str:
    """List names for a message: quoted, on one line and not too many.

    >>> listed("abc", most=2)
    "'a', 'b' and 1 more"
    """
    items = [repr(str(name)[:60]) for name in names]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, in the plural where need be.

    >>> counted(1, "pair"), counted(2000, "pair")
    ('1 pair', '2,000 pairs')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
