"""Addresses without what may be secret, fit to print or store."""

import re


def public(text: str) -> str:
    """Remove the user, the password and the query from a URL at the end of `text`.

    >>> public("url=https://me:p@ss/w?rd@host/a?password=p@ss"), public("what?.csv")
    ('url=https://host/a', 'what?.csv')
    """
    before, joint, rest = text.partition("://")
    if query := re.search(r"[?;][\w.%-]+=", rest):
        # Where the part before it is no host and port, the "query" lies inside a password.
        inside = "@" in rest[query.end() :] and re.fullmatch(
            r"[^@/]*:(?!\d+(/|$))[^@]*", rest[: query.start()]
        )
        rest = rest if inside else rest[: query.start()]
    if not rest.startswith("/"):
        rest = re.split(r"[?;#]", rest.rpartition("@")[2])[0]
    return before + joint + rest


def public_setting(key: str, value: object) -> str:
    """Give a setting's value as it may be logged. A `url` may be written without a scheme."""
    text = str(value)
    bare = key.endswith("url") and "://" not in text
    return public(f"://{text}").removeprefix("://") if bare else public(text)
