"""The columns of data.objects and data.hosts that are not used. None may hide a hard limit."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from pagemig.core._errors import InputError, listed
from pagemig.core._settings import did_you_mean
from pagemig.readers.roles._names import plain, words


class TableKind(NamedTuple):
    """The limits that one kind of table can state."""

    limits: tuple[str, ...]  # the titles of their columns
    signs: str  # a pattern for a word of a title that may mean one


_ANY_LIMIT = r"max\w*|limits?|quotas?|slots?|sizes?|[kmgt]i?b|"
OBJECTS = TableKind(
    ("D", "size", "hosts"),
    _ANY_LIMIT + r"d|bytes|weight|(dis)?allow\w*|permit\w*|pin\w*|only|residency|restrict\w*|"
    r"forbid\w*|den(y|ied)|exclu\w*|hosts?|regions?|sites?|zones?|locations?|nodes?|moves?",
)
HOSTS = TableKind(("capacity", "slots"), _ANY_LIMIT + r"cap|capacit\w*|[rq]ps|throughput|room")


def check_unused(
    kind: TableKind,
    source: object,
    titles: list[str],
    ignored: Sequence[str],
    naming_hosts: Sequence[str] = (),
) -> list[str]:
    """Refuse an unused column that may be a limit, unless it is `ignored`, and name them in a note.

    `naming_hosts` has the titles of those whose cells name hosts.
    """
    titles = [title for title in titles if title and not title.startswith("Unnamed")]
    for title in (title for title in titles if plain(title) not in map(plain, ignored)):
        hint = did_you_mean(title, [limit for limit in kind.limits if len(limit) > 1])
        has_sign = any(re.fullmatch(kind.signs, word) for word in words(title))
        if hint or has_sign or title in naming_hosts:
            raise InputError(
                f"{source}: the column {title!r} is unknown{hint}, and may be a limit; rename it "
                f"to one of {listed(kind.limits)}, or leave it unused with "
                f"{shlex.quote(f'data.columns.ignore=[{title}]')}"
            )
    return [f"{source}: columns not used: {listed(titles, 40)}"] if titles else []
