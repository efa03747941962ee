"""Numbers, as people and spreadsheets write them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.readers.values._as_text import as_text, matches

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def parse_numbers(text: pa.ChunkedArray, grouped_in: str | None = None) -> Array:
    """Parse a column as floats, with NaN for what is no number. A comma may be the decimal mark.

    Thousands marks are allowed only if `grouped_in` is given. It names the file in the error that
    is raised if the values leave open whether a comma marks thousands or decimals.
    """
    if pa.types.is_integer(text.type) or text.type == pa.float64():
        return text.cast(pa.float64(), safe=False).to_numpy()
    text = as_text(text)
    try:
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        pass
    text = pc.utf8_trim_whitespace(text)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    if grouped_in is not None:
        text = _remove_thousands_marks(text, grouped_in)
    text = pc.replace_substring(text, ",", ".")
    numbers = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, "nan")
    return numbers.cast(pa.float64()).to_numpy()


def parse_counts(column: pa.ChunkedArray, source: str) -> Array:
    """Parse a column of counts as floats, with NaN for what is no number.

    Beside a plain 45, both 1.200 and 1,200 mean 1200: a program that writes 45 without decimals
    would have written 1.2.
    """
    if column.type == pa.string() and matches(column, r"[.,]\d\d0$").any():
        grouped = matches(column, r"^ *[1-9]\d{0,2}([.,]\d{3})+$")
        all_marks_group = (matches(column, "[.,]") == grouped).all()
        if all_marks_group and matches(column, r"^ *[1-9]\d*$").any():
            column = pc.replace_substring_regex(column, "[.,]", "")
    return parse_numbers(column, source)


def _remove_thousands_marks(text: pa.ChunkedArray, source: str) -> pa.ChunkedArray:
    """Find out from all the values which mark groups thousands, and remove it."""
    without_spaces = pc.replace_substring_regex(text, "[ ']", "")
    text = pc.if_else(_is_grouped(text, thousands=" '", decimal=".,"), without_spaces, text)

    ambiguous = matches(text, r"^-?[1-9]\d{0,2}[.,]\d{3}$")  # such as 1,234
    suggests_point = matches(text, r"^-?[\d,]*\.\d+$|^\d+(,\d{3}){2,}$")
    suggests_comma = matches(text, r"^-?[\d.]*,\d+$") & ~_is_grouped(text, ",", ".")
    decimal_point = (suggests_point & ~ambiguous).any()
    decimal_comma = (suggests_comma & ~ambiguous).any()
    doubtful = np.flatnonzero(ambiguous & matches(text, ","))
    if len(doubtful) and decimal_point == decimal_comma:
        raise InputError(
            f"{source}: the comma in {text[doubtful[0]].as_py()!r} may mark decimals or thousands; "
            "write the numbers with a decimal point and no thousands mark"
        )
    thousands, decimal = (".", ",") if decimal_comma and not decimal_point else (",", ".")
    without_marks = pc.replace_substring(text, thousands, "")
    return pc.if_else(_is_grouped(text, thousands, decimal), without_marks, text)


def _is_grouped(text: pa.ChunkedArray, thousands: str, decimal: str) -> Array:
    """Return a mask of the numbers whose digits are grouped in threes by one of `thousands`."""
    return matches(text, rf"^-?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d*)?$")
