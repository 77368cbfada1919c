"""Spreadsheet workbooks."""

import re
import zipfile
from collections.abc import Sequence

import fastexcel
import polars as pl

from trynext.data.column import Column, cell_text
from trynext.data.limits import check_unpacked_size
from trynext.data.request import Request
from trynext.data.sources.header import header_place, likely_header, names_found, sample_size
from trynext.data.table import Source
from trynext.data.text import fold
from trynext.errors import InputError, listed, nearest

# Cells that are only formatted close at once, and take no room.
_CELL_COLUMN = re.compile(rb' r="([A-Z]{1,8})[0-9]+"[^>/]*>')
_CELL_ROW = re.compile(rb' r="[A-Z]+([0-9]{1,12})"[^>/]*>')
_BYTES_PER_CELL = 32


def open_workbook(content: bytes, name: str, request: Request) -> Source:
    book = fastexcel.read_excel(content)
    sheet = _chosen_sheet(book, name, request)
    request.notes.form.append(f"sheet {sheet!r}")
    name = f"{name} (sheet {sheet!r})"
    texts = _cells(book, sheet, "string")
    rows = _first_rows(texts, request)
    place = header_place(rows, name, request)
    header = rows[place]

    def load(places: Sequence[int]) -> list[Column]:
        numbers = _cells(book, sheet, "float")[place + 1 :]
        return [_column(header[at], texts.to_series(at)[place + 1 :], numbers.to_series(at)) for at in places]

    return Source(name, header, load, place + 2)


def _cells(book: fastexcel.ExcelReader, sheet: str, kind: "fastexcel.DType") -> pl.DataFrame:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()


def _first_rows(texts: pl.DataFrame, request: Request) -> list[list[str]]:
    return [[cell_text(cell or "") for cell in row] for row in texts.head(sample_size(request)).rows()]


def _column(name: str, texts: pl.Series, numbers: pl.Series) -> Column:
    """The text of a number cell is rounded to nine decimals, so it is written again from the number."""
    rounded = ((texts.cast(pl.Float64, strict=False) != numbers) & texts.str.contains(r"^-?[0-9.]+$")).fill_null(False)
    return Column.of_texts(name, numbers.cast(pl.String).zip_with(rounded, texts))


def _chosen_sheet(book: fastexcel.ExcelReader, name: str, request: Request) -> str:
    sheets, given = book.sheet_names, request.options.sheet
    by_name = {str(place + 1): sheet for place, sheet in enumerate(sheets)} | {fold(sheet): sheet for sheet in sheets}
    if given and fold(given) not in by_name:
        raise InputError(f"{name} has no sheet {given!r} (--sheet). {nearest(given, sheets)}")
    if chosen := by_name.get(fold(given or request.remembered.sheet or "")):
        return chosen
    if len(sheets) == 1:
        return sheets[0]
    found = {}
    for sheet in sheets:
        rows = _first_rows(_cells(book, sheet, "string"), request)
        if any(map(any, rows)):
            found[sheet] = names_found(rows[likely_header(rows, request)], request.expected_columns())
    if not found:
        raise InputError(f"{name} is empty.")
    likely = [sheet for sheet, count in found.items() if count] or list(found)
    if len(likely) > 1:
        raise InputError(f"{name} has data in the sheets {listed(likely)}. Choose one with --sheet.")
    if len(found) > 1:
        request.notes.warn(f"Read the sheet {likely[0]!r}, which alone has the columns. --sheet chooses another.")
    return likely[0]


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a workbook that is too large once unpacked, or once a stray cell far out has made its grid so."""
    check_unpacked_size(sum(member.file_size for member in archive.infolist()), name)
    for member in archive.infolist():
        if member.filename.startswith("xl/worksheets/") and member.filename.endswith(".xml"):
            xml = archive.read(member)
            columns = max(set(_CELL_COLUMN.findall(xml)), key=lambda letters: (len(letters), letters), default=b"")
            width = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(columns)))
            height = max(map(int, set(_CELL_ROW.findall(xml))), default=0)
            check_unpacked_size(
                width * height * _BYTES_PER_CELL, f"{name}, with cells out to {columns.decode()}{height},"
            )
