"""CSV and its kin. The shape of each row is checked here, since Polars would pad or cut it without a word."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import polars as pl

from trynext.data.cells.column import Codes, Column, cell_text, coded
from trynext.data.request import Request
from trynext.data.sources.header import header_of, likely_header, names_found, sample_size
from trynext.data.sources.quotes import blocks, with_double_quotes, with_regular_quotes
from trynext.data.sources.table import Source
from trynext.messages.errors import refusal
from trynext.messages.notice import Count

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
_SEPARATOR_LINE = re.compile(rb'"?sep=([,;\t|])"?[,;\t|]*\n', re.IGNORECASE)
_SAMPLE_BYTES = 1 << 20


def open_delimited(content: bytes, name: str, request: Request) -> Source:
    declared = _SEPARATOR_LINE.match(content)
    separator = declared[1].decode() if declared else _likely_separator(content, request)
    request.notes.form.append(f"text separated by {_SEPARATORS[separator]}")
    content = with_regular_quotes(with_double_quotes(content, separator), separator, name)
    rows = _first_rows(content, separator, sample_size(request))
    if declared:
        rows[0] = []
    header, place = header_of(rows, name, request)
    pending = [content]

    def load(places: Sequence[int]) -> list[Column]:
        # Letting go of the text before the columns are sorted lowers the peak of memory.
        frames = _parsed(pending.pop(), separator, len(header), place + 1, places, name, request)
        parts: dict[int, list[tuple[pl.Series, Codes]]] = {at: [] for at in places}
        for frame in frames:
            for at in places:
                parts[at].append(coded(frame[str(at)]))
        return [Column.of_parts(header[at], parts.pop(at)) for at in places]

    return Source(name, header, load, place + 2, separator)


def _first_rows(content: bytes, separator: str, count: int) -> list[list[str]]:
    text = content[: _SAMPLE_BYTES * (1 + count // 1000)].decode(errors="ignore")
    rows: list[list[str]] = []
    reader = csv.reader(io.StringIO(text, newline="\n"), delimiter=separator, skipinitialspace=True)
    # A cell too long for the csv module ends the sample.
    with suppress(csv.Error):
        for row in islice(reader, count):
            rows.append([cell_text(cell) for cell in row])
    return rows


def _likely_separator(content: bytes, request: Request) -> str:
    """The one that reveals the expected names, or else gives rows as wide as their header."""

    def merit(separator: str) -> tuple[int, float, int]:
        rows = _first_rows(content, separator, sample_size(request))
        if not any(map(any, rows)):
            return 0, 0, 0
        place = likely_header(rows, request)
        width = len(rows[place])
        even = sum(len(row) == width > 1 for row in rows[place:]) / len(rows)
        return names_found(rows[place], request.expected_columns()), even, width

    present = [separator for separator in _SEPARATORS if separator.encode() in content[:_SAMPLE_BYTES]]
    if len(present) == 1:
        return present[0]
    return max(present, key=merit, default=",")


def _parsed(
    content: bytes, separator: str, width: int, skipped: int, places: Sequence[int], name: str, request: Request
) -> Iterator[pl.DataFrame]:
    """The rows after the first `skipped`, block by block."""
    schema = {str(place): pl.String for place in range(width)}
    names = (separator.join(schema) + "\n").encode()
    rows_before, widths = 0, []
    for block in blocks(content, separator):
        skip = min(max(skipped - rows_before, 0), len(block.ends))
        rows = np.arange(skip, len(block.ends))
        if len(overfull := block.overfull(rows, width)):
            raise refusal(
                "{name}, row {row} has {cells} cells, but the header (row {skipped}) has {width}. Put double quotes "
                "around text that holds {separator!r}, or give --header-row. If R wrote the file, write it with "
                "row.names = FALSE.",
                name=name,
                row=rows_before + overfull[0] + 1,
                cells=block.widths[overfull[0]],
                skipped=skipped,
                width=width,
                separator=separator,
            )
        if len(swallowing := block.swallowing(rows, width)):
            request.notes.warn(
                "A quoted cell in row {row} spans several lines that look like rows. If they are, remove the stray "
                "quotes.",
                row=rows_before + swallowing[0] + 1,
            )
        widths.append(block.widths[rows].astype(np.int32))
        rows_before += len(block.ends)
        yield pl.read_csv(
            names + block.text[block.ends[skip - 1] + 1 if skip else 0 :],
            separator=separator,
            schema=schema,
            columns=list(places),
            truncate_ragged_lines=True,
        )
    _warn_of_uneven_rows(np.concatenate(widths), width, skipped + 1, request)


def _warn_of_uneven_rows(widths: Codes, width: int, first_row: int, request: Request) -> None:
    if len(short := np.flatnonzero((widths > 1) & (widths < width))):
        request.notes.recode(len(short), "short rows filled up with empty cells")
        request.notes.warn(
            "Found {rows} with fewer cells than the header, first row {row}. The last cells count as empty. Check that "
            "the file is whole.",
            rows=Count(len(short), "row"),
            row=first_row + short[0],
        )
    # Spare separators at the end of every row are harmless. In some rows only, they are cells pushed to the right.
    usual = max(width, int(np.bincount(widths, minlength=1).argmax()))
    if len(long := np.flatnonzero(widths > usual)):
        request.notes.warn(
            "Found {rows} with more cells than the others, first row {row}. The extra ones are empty, but check that a "
            "separator inside a cell has not moved the rest.",
            rows=Count(len(long), "row"),
            row=first_row + long[0],
        )
