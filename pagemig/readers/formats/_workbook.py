"""Spreadsheets, as the CSV text of one sheet."""

import csv
import io
import re
import zipfile
from dataclasses import replace

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from pagemig.core._errors import InputError, listed
from pagemig.core._sizes import MAX_TABLE_BYTES
from pagemig.readers.formats._files import UNPACK_ERRORS, ZIP_MAGIC, File, check_size, read_blocks

MAGIC = (ZIP_MAGIC, b"\xd0\xcf\x11\xe0")  # xlsx and ods are zip archives; the other is xls
_CELL_BYTES = 32  # a sheet is held whole, its empty cells too


def as_csv(file: File, notes: list[str]) -> File:
    """Convert the fullest visible sheet to tab-separated text, in which rows keep their numbers."""
    raw = io.BytesIO(b"".join(read_blocks(file, MAX_TABLE_BYTES)))
    try:
        if raw.getvalue().startswith(ZIP_MAGIC):
            _check_sizes(raw, file)
        raw.seek(0)
        with CalamineWorkbook.from_filelike(raw) as book:
            shown = [
                about.name
                for about in book.sheets_metadata
                if about.visible == SheetVisibleEnum.Visible
            ]
            sheets = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.height]
    except (CalamineError, RuntimeError, UnicodeError, *UNPACK_ERRORS):
        raise InputError(f"{file} is no workbook that can be read: save it as CSV") from None
    if not sheets:
        raise InputError(f"{file} is empty: export it again")
    sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    rows = sheet.to_python()
    for other in sheets:
        if other is not sheet and other.to_python(nrows=1) == rows[:1]:
            raise InputError(
                f"{file}: the sheets {listed([sheet.name, other.name])} have the same header; "
                "save those that you mean as CSV files"
            )
    if others := [other.name for other in sheets if other is not sheet]:
        notes.append(f"{file.name}: the sheet {sheet.name!r} was read, and not {listed(others)}")
    text = io.StringIO()
    first_row, _ = sheet.start or (0, 0)
    text.write("\n" * first_row)
    csv.writer(text, delimiter="\t").writerows(
        [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row]
        for row in rows
    )
    return replace(file, content=text.getvalue().encode())


def _check_sizes(raw: io.BytesIO, file: File) -> None:
    """Refuse a workbook that unpacks to too much, or has a sheet that spans too many cells."""
    with zipfile.ZipFile(raw) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()), MAX_TABLE_BYTES, file)
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                width = height = 0
                for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"', archive.read(name)):
                    letters, row = cell.groups()
                    width = max(width, _column_number(letters))
                    height = max(height, int(row))
                check_size(width * height * _CELL_BYTES, MAX_TABLE_BYTES, file)


def _column_number(letters: bytes) -> int:
    """Convert a column's letters to its number: A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number
