"""Spreadsheet workbooks, with what a sheet shows other than its cells hold: merged cells and hidden rows."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from trynext.data.cells.column import Column, cell_text
from trynext.data.cells.text import fold
from trynext.data.limits import check_unpacked_size
from trynext.data.request import Request
from trynext.data.sources.header import header_of, likely_header, names_found, sample_size
from trynext.data.sources.table import Source
from trynext.messages.errors import InputError, nearest, refusal
from trynext.messages.notice import Count, Name, Names
from trynext.numerics.arrays import Ints

# Cells that are only formatted close at once, and take no room.
_CELL_COLUMN = re.compile(rb' r="([A-Z]{1,8})[0-9]+"[^>/]*>')
_CELL_ROW = re.compile(rb' r="[A-Z]+([0-9]{1,12})"[^>/]*>')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row r="([0-9]{1,7})"[^>]* hidden="(?:1|true)"[^>/]*>')
_NEWER_ERROR = re.compile(
    rb'( t="e"[^>]*>(?:<[^>]*>[^<]*){0,2}?<(?:\w+:)?v>)#(?!DIV/0|N/A|NAME|NULL|NUM|REF|VALUE)[^<]*'
)
_BYTES_PER_CELL = 32


def open_workbook(content: bytes, name: str, request: Request) -> Source:
    book = fastexcel.read_excel(content)
    sheet = _chosen_sheet(book, name, request)
    request.notes.form.append(f"sheet {sheet!r}")
    name = f"{name} (sheet {sheet!r})"
    loaded = _cells(book, sheet, "string")
    texts = loaded.to_polars()
    rows = _first_rows(texts, request)
    header, place = header_of(rows, name, request)

    def load(places: Sequence[int]) -> list[Column]:
        view = sheet_view(content, sheet)
        if hidden := [row + 1 for row in view.hidden if place < row < len(texts)]:
            request.notes.warn(
                "Read {rows} that the sheet hides or filters out, first row {row}. Choose rows with --where.",
                rows=Count(len(hidden), "row"),
                row=hidden[0],
            )
        # Only cells that hold a number have a truth value.
        numbers, truths = (_cells(book, sheet, kind).to_polars() for kind in ("float", "boolean"))
        columns = []
        for at in places:
            exact = _unrounded(texts.to_series(at), numbers.to_series(at))
            blocks = view.merged.get(loaded.selected_columns[at].absolute_index, [])
            shown = _rows_shown(exact, blocks, place + 1, request)
            columns.append(
                Column.of_mixed(header[at], exact[place + 1 :], truths.to_series(at)[place + 1 :].is_not_null(), shown)
            )
        return columns

    return Source(name, header, load, place + 2)


def _cells(book: fastexcel.ExcelReader, sheet: str, kind: "fastexcel.DType") -> fastexcel.ExcelSheet:
    return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind)


def _first_rows(texts: pl.DataFrame, request: Request) -> list[list[str]]:
    return [[cell_text(cell or "") for cell in row] for row in texts.head(sample_size(request)).rows()]


def _unrounded(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """The text of a number cell is rounded to nine decimals, so it is written again from the number."""
    rounded = ((texts.cast(pl.Float64, strict=False) != numbers) & texts.str.contains(r"^-?[0-9.]+$")).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, texts)


def _rows_shown(texts: pl.Series, merged: list[tuple[int, int]], start: int, request: Request) -> Ints:
    """For each row from `start`, the row whose cell it shows: its own, or the first of its merged block."""
    shown = np.arange(len(texts))
    for first, last in merged:
        if start <= first < len(texts) and texts[first]:
            request.notes.recode(len(shown[first + 1 : last + 1]), "merged cells read as the cell above")
            shown[first : last + 1] = first
    return shown[start:] - start


def _chosen_sheet(book: fastexcel.ExcelReader, name: str, request: Request) -> str:
    sheets, given = book.sheet_names, request.options.sheet
    request.notes.sheets = sheets
    by_name = {str(place + 1): sheet for place, sheet in enumerate(sheets)} | {fold(sheet): sheet for sheet in sheets}
    if given and fold(given) not in by_name:
        raise refusal(
            "{name} has no sheet {given!r} (--sheet). {offer}", name=name, given=given, offer=nearest(given, sheets)
        )
    if chosen := by_name.get(fold(given or request.remembered.sheet or "")):
        return chosen
    if len(sheets) == 1:
        return sheets[0]
    found = {}
    for sheet in sheets:
        rows = _first_rows(_cells(book, sheet, "string").to_polars(), request)
        if any(map(any, rows)):
            found[sheet] = names_found(rows[likely_header(rows, request)], request.expected_columns())
    if not found:
        raise InputError(f"{name} is empty.")
    likely = [sheet for sheet, count in found.items() if count] or list(found)
    if len(likely) > 1:
        raise refusal("{name} has data in the sheets {names}. Choose one with --sheet.", name=name, names=Names(likely))
    if len(found) > 1:
        request.notes.warn(
            "Read the sheet {sheet!r}, which alone has the columns. --sheet chooses another.", sheet=Name(likely[0])
        )
    return likely[0]


def check_extent(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a workbook that is too large once unpacked, or once a stray cell far out has made its grid so."""
    check_unpacked_size(sum(member.file_size for member in archive.infolist()), name)
    for member in archive.infolist():
        if _is_sheet(member.filename):
            xml = archive.read(member)
            columns = max(set(_CELL_COLUMN.findall(xml)), key=lambda letters: (len(letters), letters), default=b"")
            width = column_number(columns)
            height = max(map(int, set(_CELL_ROW.findall(xml))), default=0)
            check_unpacked_size(
                width * height * _BYTES_PER_CELL, f"{name}, with cells out to {columns.decode()}{height},"
            )


def _is_sheet(member: str) -> bool:
    return member.startswith("xl/worksheets/") and member.endswith(".xml")


def with_known_errors(archive: zipfile.ZipFile) -> bytes | None:
    """The workbook with `#VALUE!` for each newer error, such as `#SPILL!`, at which the parser gives up. Or None."""
    sheets = ((member, archive.read(member)) for member in archive.namelist() if _is_sheet(member))
    mended = {
        member: _NEWER_ERROR.sub(rb"\1#VALUE!", xml)
        for member, xml in sheets
        if b' t="e"' in xml and _NEWER_ERROR.search(xml)
    }
    if not mended:
        return None
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for member in archive.namelist():
            copy.writestr(member, mended.get(member) or archive.read(member))
    return content.getvalue()


@dataclass(frozen=True)
class SheetView:
    """Rows and columns count from 0. `merged` has the first and last rows of the blocks that start in each column."""

    merged: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    hidden: list[int] = field(default_factory=list)


def column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def sheet_view(content: bytes, sheet: str) -> SheetView:
    xml = _sheet_xml(content, sheet)
    merged: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in _MERGED.findall(xml):
        merged.setdefault(column_number(letters) - 1, []).append((int(first) - 1, int(last) - 1))
    return SheetView(merged, [int(row) - 1 for row in _HIDDEN.findall(xml)] if b" hidden=" in xml else [])


def _sheet_xml(content: bytes, sheet: str) -> bytes:
    """The sheet's part of the archive, or nothing in the other formats of workbooks."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        book, links = (
            ElementTree.fromstring(archive.read(part)) for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        entry = next(entry for entry in book.findall("{*}sheets/{*}sheet") if entry.get("name") == sheet)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        return archive.read(str(PurePosixPath("/xl", target)).lstrip("/"))
    except (zipfile.BadZipFile, LookupError, StopIteration, ElementTree.ParseError):
        return b""
