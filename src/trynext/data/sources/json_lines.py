"""JSON Lines, and JSON arrays of the same records."""

import io
import json
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from trynext.data.cells.column import Column, cell_text
from trynext.data.cells.text import fold
from trynext.data.limits import check_unpacked_size
from trynext.data.sources.frames import plain_text
from trynext.data.sources.table import Source
from trynext.messages.errors import InputError

# Numbers stay as they are written, so that long identifiers keep every digit.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=tuple)


class _Field:
    """One key's distinct texts, and the rows that have it with their text's code."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.texts: dict[str, int] = {}
        self.rows, self.codes = array("i"), array("i")

    def column(self, length: int) -> Column:
        codes = np.full(length, -1, np.int32)
        codes[np.asarray(self.rows)] = self.codes
        return Column.of_codes(self.name, pl.Series(list(map(plain_text, self.texts)), dtype=pl.String), codes)


def open_records(content: bytes, name: str) -> Source:
    by_key: dict[str, _Field] = {}
    by_folded: dict[str, _Field] = {}
    length = 0
    for row, record in enumerate(_records(content, name)):
        if not isinstance(record, tuple):
            raise InputError(f"{name}, row {row + 1} is not a JSON object with a key for each column.")
        for key, value in record:
            if key not in by_key:
                label = cell_text(plain_text(key))
                by_key[key] = by_folded.setdefault(fold(label), _Field(label))
            field = by_key[key]
            if field.rows and field.rows[-1] == row:
                raise InputError(f"{name}, row {row + 1} has the key {field.name!r} twice. Remove one.")
            field.rows.append(row)
            field.codes.append(
                field.texts.setdefault(value if type(value) is str else plain_text(value), len(field.texts))
            )
        length = row + 1
    fields = list(by_folded.values())

    def load(places: Sequence[int]) -> list[Column]:
        check_unpacked_size(4 * length * len(places), name)
        return [fields[place].column(length) for place in places]

    return Source(name, [field.name for field in fields], load, first_row=1, separator=",")


def _records(content: bytes, name: str) -> Iterator[Any]:
    row = 0
    try:
        if content.lstrip().startswith(b"["):
            yield from _DECODER.decode(content.decode())
            return
        for line in io.BytesIO(content):
            yield _DECODER.decode(line.decode()) if line.strip() else ()
            row += 1
    except json.JSONDecodeError as error:
        line_number = row + 1 if row else error.lineno
        raise InputError(
            f"{name}, row {line_number} is not valid JSON: {error.msg}. JSON Lines have one whole object in each line."
        ) from error
    except RecursionError as error:
        raise InputError(f"{name}, row {row + 1} is nested too deeply to be a row of a table.") from error
