"""ARFF, the format of Weka, OpenML and ASlib."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from trynext.data.cells.column import Column, Kind, cell_text, coded
from trynext.data.limits import check_unpacked_size
from trynext.data.sources.table import Source
from trynext.messages.errors import InputError

MARK = rb"(?i)(?:[ \t]*(?:%[^\n]*)?\n)*+[ \t]*@relation\s"

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_SPARSE_CELL = re.compile(rf"\s*([0-9]{{1,9}})\s+({_QUOTED}|[^,]*?)\s*(?:,|$)")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_BYTES_PER_CELL = 4


def open_arff(content: bytes, name: str) -> Source:
    start = re.search(rb"(?im)^[ \t]*@data[ \t]*(?:%.*)?\n", content)
    if not start:
        raise InputError(f"{name} is an ARFF file without a line @data.")
    head = content[: start.end()].decode().split("\n")
    header, types = _attributes(head, name)
    lines = pl.Series(content[start.end() :].decode().split("\n")[:-1], dtype=pl.String).str.strip_chars()
    check_unpacked_size(len(lines) * len(header) * _BYTES_PER_CELL, name)
    is_data = (lines != "") & ~lines.str.starts_with("%")
    numbers, lines = np.flatnonzero(is_data.to_numpy()) + len(head), lines.filter(is_data)
    if len(sparse := lines.str.starts_with("{").arg_true()):
        omitted = [_unwritten(kind) for kind in types]
        lines = lines.scatter(sparse, [_dense(line, omitted) for line in lines.gather(sparse)])
    # A comment may follow the last cell.
    lines = lines.str.replace(rf"""^((?:{_QUOTED}|[^%'"])*?)\s*%.*$""", "${1}")
    separator = "," if len(header) == 1 or lines.str.contains(",", literal=True).any() else "\t"
    cells = (lines + separator).str.extract_all(rf" *(?:(?:{_QUOTED}) *|[^{separator}]*){separator}")
    if len(uneven := (cells.list.len() != len(header)).arg_true()):
        raise InputError(
            f"{name}, row {numbers[uneven[0]]} has {len(cells[uneven[0]])} values, but the file declares "
            f"{len(header)} attributes."
        )

    def load(places: Sequence[int]) -> list[Column]:
        columns = []
        for place in places:
            texts, codes = coded(cells.list.get(place).str.strip_suffix(separator).str.strip_chars())
            texts = texts.set(texts == "?", "")
            if len(quoted := texts.str.contains(f"^(?:{_QUOTED})$").arg_true()):
                texts = texts.scatter(quoted, list(map(_unquoted, texts.gather(quoted))))
            # Comments and empty lines keep their places, so that messages count rows as an editor does.
            rows = np.full(len(is_data), -1)
            rows[numbers - len(head)] = codes
            columns.append(Column.of_codes(header[place], texts, rows, _kind(types[place])))
        return columns

    return Source(name, header, load, first_row=len(head), separator=",")


def _attributes(lines: list[str], name: str) -> tuple[list[str], list[str]]:
    header, types = [], []
    for row, line in enumerate(map(str.strip, lines), 1):
        if line.lower().startswith("@attribute"):
            found = _ATTRIBUTE.fullmatch(line)
            if not found or found[2].lower().startswith("relational"):
                raise InputError(f"{name}, row {row} does not declare a plain attribute with a name and a type.")
            header.append(cell_text(_unquoted(found[1])))
            types.append(found[2])
    if not header:
        raise InputError(f"{name} is an ARFF file without any @attribute.")
    return header, types


def _kind(declared: str) -> Kind:
    is_number = declared.lower().startswith(("numeric", "real", "integer"))
    return "category" if declared.startswith("{") else "number" if is_number else "text"


def _unquoted(text: str) -> str:
    if not re.fullmatch(_QUOTED, text):
        return text
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), text[1:-1])


def _unwritten(declared: str) -> str:
    """What a sparse row leaves out: zero, or an attribute's first category."""
    first = re.match(rf"\{{\s*({_QUOTED}|[^,}}]*)", declared)
    return first[1] if first else "0" if _kind(declared) == "number" else "?"


def _dense(line: str, omitted: list[str]) -> str:
    given = {int(place): value for place, value in _SPARSE_CELL.findall(line[1:].rpartition("}")[0])}
    # A place beyond the last makes the row too long, which is then refused.
    beyond = [value for place, value in given.items() if place >= len(omitted)]
    return ",".join([*(given.get(place, usual) for place, usual in enumerate(omitted)), *beyond])
