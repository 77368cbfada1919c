"""What a sheet of an xlsx workbook shows other than its cells hold: merged cells and hidden rows."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from xml.etree import ElementTree

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row r="([0-9]{1,7})"[^>]* hidden="(?:1|true)"[^>/]*>')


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
