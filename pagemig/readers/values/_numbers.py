"""Numbers, as people and spreadsheets write them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError
from pagemig.readers.values._as_text import as_text, matches

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# What dashboards write after a count, as in "2.27 K" or "1.5K req/s". B and m have two meanings.
_SCALES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9}
SUFFIXED = (
    "^ *(?P<number>[0-9.,]*[0-9])[ \xa0\u202f]?(?P<scale>Mil|Bil|[kKMG])? ?"
    "(?P<per_second>[a-z]*/s|[rqt]ps|reqps)? *$"
)
_AMBIGUOUS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"  # such as 1,234


def parse_numbers(text: pa.ChunkedArray, grouped_in: str | None = None) -> Array:
    """Parse a column as floats, with NaN for what is no number. A comma may be the decimal mark.

    Thousands marks are allowed only if `grouped_in` is given. It names the file in the error that
    is raised if the values leave open whether a comma marks thousands or decimals.
    """
    if (numbers := _plain_numbers(text)) is not None:
        return numbers
    text = _normalised(as_text(text))
    if grouped_in is not None:
        decimal = _decimal_mark_of(text)
        if decimal is None:
            fix = "write the numbers with a decimal point and no thousands mark"
            _refuse_ambiguous_comma(text, grouped_in, fix)
        text = _without_thousands_marks(text, decimal or ".")
    return _to_floats(text)


class CountReader:
    """Parses a column of counts batch by batch, with thousands marks and suffixes such as K.

    Args:
        decimal: The decimal mark, "." or ",", for values that leave it open. None is not known.

    Attributes:
        decimal: The mark that was last applied, if any.
        doubtful: A value such as "1.234" whose point was taken for decimals without evidence.
        per_second: A value whose unit says that it is a rate, such as "5 req/s".
    """

    def __init__(self, decimal: str | None = None) -> None:
        self._given = self.decimal = decimal
        self.doubtful: str | None = None
        self.per_second: str | None = None

    def read(self, column: pa.ChunkedArray, source: str) -> Array:
        """Parse the next batch as floats, with NaN for what is no number."""
        if not (pa.types.is_dictionary(column.type) or "string" in str(column.type)):
            return parse_numbers(column, source)
        text = as_text(column)
        counts = _plain_numbers(text)
        if counts is not None:
            with_point = text.filter(pc.match_substring(text, "."))
            if len(with_point) == 0 or not matches(with_point, _AMBIGUOUS).all():
                return counts
        text = _normalised(text)
        suffixed = matches(text, "[a-zA-Z]$") & matches(text, SUFFIXED)
        counts = np.full(len(text), np.nan)
        if suffixed.any():
            counts[suffixed] = self._read_suffixed(text.filter(suffixed), source)
            text = text.filter(~suffixed)
        counts[~suffixed] = self._read_marked(text, source)
        return counts

    def _read_suffixed(self, text: pa.ChunkedArray, source: str) -> Array:
        fields = pc.extract_regex(text, SUFFIXED)
        rates = text.filter(pc.not_equal(pc.struct_field(fields, "per_second"), ""))
        self.per_second = self.per_second or (rates[0].as_py() if len(rates) else None)
        scale = pc.index_in(pc.struct_field(fields, "scale"), pa.array(list(_SCALES))).to_numpy()
        numbers = self._read_marked(pc.struct_field(fields, "number"), source, whole=False)
        return np.round(numbers * np.array(list(_SCALES.values()))[scale], 9)

    def _read_marked(self, text: pa.ChunkedArray, source: str, whole: bool = True) -> Array:
        """Parse numbers that may have either mark. `whole` says that most counts are whole."""
        likely = _decimal_mark_of_counts(text) if whole else None
        self.decimal = _decimal_mark_of(text) or self._given or likely or self.decimal
        if self.decimal is None:
            fix = "set data.decimal=. if it marks thousands, or data.decimal=, if decimals"
            _refuse_ambiguous_comma(text, source, fix)
            doubtful = text.filter(matches(text, _AMBIGUOUS))
            if whole and len(doubtful):
                self.doubtful = doubtful[0].as_py()
        return _to_floats(_without_thousands_marks(text, self.decimal or "."))


def _plain_numbers(column: pa.ChunkedArray) -> Array | None:
    """Convert a column fast, or return None unless all of it is numbers as programs write them."""
    if pa.types.is_integer(column.type) or column.type == pa.float64():
        return column.cast(pa.float64(), safe=False).to_numpy()
    try:
        return as_text(column).cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _normalised(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trim the values, and write their digits, signs and spaces in ASCII."""
    text = pc.utf8_trim_whitespace(text)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
        text = pc.replace_substring(text, "’", "'")
    return text


def _to_floats(text: pa.ChunkedArray) -> Array:
    text = pc.replace_substring(text, ",", ".")
    numbers = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, "nan")
    return numbers.cast(pa.float64()).to_numpy()


def _decimal_mark_of(text: pa.ChunkedArray) -> str | None:
    """Return the decimal mark that values such as 1,5 or 1.234.567 show, if they agree on one."""
    text = pc.replace_substring_regex(text.filter(~matches(text, _AMBIGUOUS)), r"(\d)[ ']", r"\1")
    point = matches(text, r"^-?[\d,]*\.\d+$|^\d+(,\d{3}){2,}$").any()
    comma = matches(text, r"^-?[\d.]*,\d+$|^[1-9]\d{0,2}(\.\d{3}){2,}$")
    if point == (comma & ~_is_grouped(text, ",", ".")).any():
        return None
    return "." if point else ","


def _decimal_mark_of_counts(text: pa.ChunkedArray) -> str | None:
    """Return the decimal mark if counts show that the other one marks thousands.

    Beside a plain 45, both 1.200 and 1,200 mean 1200: a program that writes 45 without decimals
    would have written 1.2.
    """
    marked = text.filter(matches(text, "[.,]"))
    if len(marked) and matches(marked, _AMBIGUOUS).all() and matches(text, r"^[1-9]\d*$").any():
        for thousands, decimal in (".,", ",."):
            if matches(marked, f"[{thousands}]").all() and matches(marked, "0$").any():
                return decimal
    return None


def _refuse_ambiguous_comma(text: pa.ChunkedArray, source: str, fix: str) -> None:
    ambiguous = text.filter(matches(text, _AMBIGUOUS) & matches(text, ","))
    if len(ambiguous):
        raise InputError(
            f"{source}: the comma in {ambiguous[0].as_py()!r} may mark decimals or thousands; {fix}"
        )


def _without_thousands_marks(text: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    """Remove spaces, apostrophes and the mark that is not `decimal`, where they group digits."""
    for thousands, decimals in ((" '", ".,"), ("." if decimal == "," else ",", decimal)):
        without_marks = pc.replace_substring_regex(text, f"[{thousands}]", "")
        text = pc.if_else(_is_grouped(text, thousands, decimals), without_marks, text)
    return text


def _is_grouped(text: pa.ChunkedArray, thousands: str, decimal: str) -> Array:
    """Return a mask of the numbers whose digits are grouped in threes by one of `thousands`."""
    return matches(text, rf"^-?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d*)?$")
