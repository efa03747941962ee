"""Names and numbers, as people and spreadsheets write them."""

import unicodedata


def clean_name(name: str) -> str:
    """Without stray spaces, and with accents in one form. Otherwise a name is left as it is."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).replace("\xa0", " ").strip("\ufeff\u200b")
    return name.strip("\0").strip()


def site_key(name: str) -> str:
    """What two spellings of one site have in common: case and letter width do not count."""
    return unicodedata.normalize("NFKC", clean_name(name)).casefold()
