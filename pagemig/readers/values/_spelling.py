"""Cleaning names, and telling when two spellings are one site."""

import unicodedata


def clean_name(name: str) -> str:
    """Strip spaces and invisible marks from a name's ends, and write its accents in one form."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).replace("\xa0", " ").strip("\ufeff\u200b")
    return name.strip("\0").strip()


def site_key(name: str) -> str:
    """Return the key by which sites' names are compared, which ignores case and letter width."""
    return unicodedata.normalize("NFKC", clean_name(name)).casefold()
