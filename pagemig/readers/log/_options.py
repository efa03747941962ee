"""The settings that say how a log's values are meant, checked once."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

import yaml

from pagemig.core._errors import InputError
from pagemig.readers.values._spelling import clean_name
from pagemig.readers.values._zones import parse_zone

Where = dict[str, tuple[str, ...]]  # for each column, the values of the rows to keep


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log. `read_trace` describes each setting; None means that it was not given."""

    time_format: str | None = None
    skip_bad_rows: bool = False
    zone: tzinfo | None = None
    stamp: str | None = None
    rate: bool | None = None
    where: Where = field(default_factory=dict)
    decimal: str | None = None


def check_options(
    *,
    time_format: str | None = None,
    skip_bad_rows: bool = False,
    timezone: object = None,
    stamp: str | None = None,
    rate: bool | None = None,
    where: object = None,
    decimal: str | None = None,
) -> ReadOptions:
    """Parse the settings as a user gives them to `read_trace`, and refuse impossible ones."""
    if stamp not in (None, "start", "end"):
        raise InputError(f"data.stamp={stamp} is unknown: use start or end")
    if rate not in (None, False, True):
        raise InputError(f"data.rate={rate} is unknown: use true or false")
    if decimal not in (None, ".", ","):
        raise InputError(f"data.decimal={decimal} is unknown: use a point or a comma")
    zone = None if timezone is None else parse_zone(timezone)
    return ReadOptions(time_format, skip_bad_rows, zone, stamp, rate, parse_where(where), decimal)


def parse_where(given: object) -> Where:
    """Parse a mapping from columns to a value or a list of values, or its text in YAML.

    >>> parse_where("{country: [NO, SE], shard:007}")
    {'country': ('NO', 'SE'), 'shard': ('007',)}
    """
    conditions = {} if given is None else _from_yaml(given) if isinstance(given, str) else given
    if not isinstance(conditions, Mapping) or any(
        isinstance(values, Mapping) for values in conditions.values()
    ):
        raise InputError(
            f"data.where={given} cannot be read: write 'data.where={{column: value}}', or "
            "'data.where={column: [one, other]}'"
        )
    return {
        clean_name(str(column)): tuple(map(_as_cell, values))
        if isinstance(values, list | tuple | set | frozenset)
        else (_as_cell(values),)
        for column, values in conditions.items()
    }


def _from_yaml(text: str) -> object:
    """Load YAML with every value as text. The space after a colon may be left out."""
    spaced = re.sub(r"""([{,]\s*[^{}\[\],:'"]+:)(?=[^\s])""", r"\1 ", text)
    try:
        return yaml.load(spaced, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        return None


def _as_cell(value: object) -> str:
    """Write a value as a table's cell would have it."""
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else clean_name(str(value))
