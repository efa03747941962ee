"""Numbers, as people and spreadsheets write them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.readers.values._as_text import as_text, matches

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def parse_numbers(text: pa.ChunkedArray, grouped_in: str | None = None) -> Array:
    """Floats, with NaN for what is no number. A comma may be the decimal mark.

    Where thousands may be grouped, `grouped_in` names the file, and the values together must
    settle which mark is which.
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
        text = _ungrouped(text, grouped_in)
    text = pc.replace_substring(text, ",", ".")
    numbers = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, "nan")
    return numbers.cast(pa.float64()).to_numpy()


def parse_counts(column: pa.ChunkedArray, source: str) -> Array:
    """As `parse_numbers`. Beside a bare 45, the zeros of 1.200 or 1,200 are no decimals."""
    if column.type == pa.string() and matches(column, r"[.,]\d\d0$").any():
        grouped = matches(column, r"^ *[1-9]\d{0,2}([.,]\d{3})+$")
        if (matches(column, "[.,]") == grouped).all() and matches(column, r"^ *[1-9]\d*$").any():
            column = pc.replace_substring_regex(column, "[.,]", "")
    return parse_numbers(column, source)


def _ungrouped(text: pa.ChunkedArray, source: str) -> pa.ChunkedArray:
    def grouped(mark: str, decimal: str) -> Array:
        return matches(text, rf"^-?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{decimal}]\d*)?$")

    spaced = pc.replace_substring_regex(text, "[ ']", "")
    text = pc.if_else(grouped(" '", ".,"), spaced, text)
    either = matches(text, r"^-?[1-9]\d{0,2}[.,]\d{3}$")
    point = (matches(text, r"^-?[\d,]*\.\d+$|^\d+(,\d{3}){2,}$") & ~either).any()
    comma = (matches(text, r"^-?[\d.]*,\d+$") & ~either & ~grouped(",", ".")).any()
    doubtful = np.flatnonzero(either & matches(text, ","))
    if len(doubtful) and point == comma:
        raise InputError(
            f"{source}: the comma in {text[doubtful[0]].as_py()!r} may mark decimals or thousands; "
            "write the numbers with a decimal point and no thousands mark"
        )
    mark, decimal = (".", ",") if comma and not point else (",", ".")
    return pc.if_else(grouped(mark, decimal), pc.replace_substring(text, mark, ""), text)
