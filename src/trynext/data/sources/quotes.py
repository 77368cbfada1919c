"""Where the rows and cells of delimited text begin and end."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from trynext.messages.errors import InputError
from trynext.numerics.arrays import Ints

_BLOCK_BYTES = 1 << 24
_HEADER_BYTES = 1 << 16
_QUOTE, _NEWLINE = b'"\n'


@dataclass(frozen=True)
class Block:
    """Whole rows of text, with the offsets of their `ends`, of their `separators`, and of both inside quotes."""

    text: bytes
    ends: Ints
    separators: Ints
    quoted_ends: Ints
    quoted_separators: Ints

    @cached_property
    def widths(self) -> Ints:
        return self._per_row(self.separators) + 1

    def overfull(self, rows: Ints, width: int) -> Ints:
        """Those of the rows that hold something after their first `width` cells."""
        rows = rows[self.widths[rows] > width]
        if not len(rows):
            return rows
        starts = self.separators[np.searchsorted(self.separators, self.ends[rows]) - (self.widths[rows] - width)]
        text = np.frombuffer(self.text, np.uint8)
        content = np.flatnonzero((text > ord(" ")) & (text != _QUOTE) & (text != text[starts[0]]))
        return rows[np.searchsorted(content, self.ends[rows]) > np.searchsorted(content, starts)]

    def swallowing(self, rows: Ints, width: int) -> Ints:
        """Those of the rows whose quoted text has a whole row's separators for each of its line ends."""
        lines = self._per_row(self.quoted_ends)[rows]
        return rows[(lines > 0) & (self._per_row(self.quoted_separators)[rows] >= lines * max(width - 1, 1))]

    def _per_row(self, offsets: Ints) -> Ints:
        return np.diff(np.searchsorted(offsets, self.ends), prepend=0)


def blocks(content: bytes, separator: str) -> Iterator[Block]:
    """Text with regular quotes, in pieces of whole rows."""
    for piece in _pieces(content):
        text = np.frombuffer(piece, np.uint8)
        ends, separators = np.flatnonzero(text == _NEWLINE), np.flatnonzero(text == ord(separator))
        if _QUOTE in piece:
            quoted = np.logical_xor.accumulate(text == _QUOTE)
            in_ends, in_separators = quoted[ends], quoted[separators]
            yield Block(piece, ends[~in_ends], separators[~in_separators], ends[in_ends], separators[in_separators])
        else:
            yield Block(piece, ends, separators, ends[:0], separators[:0])


def _pieces(content: bytes) -> Iterator[bytes]:
    """Pieces that end at a line end after an even number of quotes, or at the end of the text."""
    start = 0
    while start < len(content):
        end = content.find(b"\n", start + _BLOCK_BYTES) + 1 or len(content)
        quotes = content.count(b'"', start, end)
        while quotes % 2 and end < len(content):
            further = content.find(b"\n", content.find(b'"', end)) + 1 or len(content)
            quotes, end = quotes + content.count(b'"', end, further), further
        yield content[start:end]
        start = end


def with_double_quotes(content: bytes, separator: str) -> bytes:
    """Text whose header has each name in single quotes, with double ones in their place."""
    edge = f"[{separator}\n]"
    cell = f"'((?:[^'\n]|''|'(?! *{edge}))*+)'"
    if not re.search(f"(?m)^{cell}(?:[{separator}] *{cell})+$".encode(), content[:_HEADER_BYTES]):
        return content

    def doubled(found: re.Match[bytes]) -> bytes:
        return b'"' + found[1].replace(b"''", b"'").replace(b"\\'", b"'").replace(b'"', b'""') + b'"'

    return re.sub(f"(?<![^{separator}\n]) *{cell} *(?={edge})".encode(), doubled, content)


def with_regular_quotes(content: bytes, separator: str, name: str) -> bytes:
    """The text with each cell either free of quotes or wholly inside them, as in RFC 4180."""
    if _QUOTE not in content:
        return content
    edge = f"[{separator}\n]"
    plain = f'[^"{separator}\n]'
    regular = rf'\A(?:(?:"(?:[^"]|"")*"|{plain}*){edge})*\z'
    if all(pl.Series([piece.decode()]).str.contains(regular).item() for piece in _pieces(content)):
        return content

    def mended(cell: re.Match[bytes]) -> bytes:
        if cell[1] is not None:
            return cell[1]
        if cell[0].lstrip().startswith(b'"') and cell[0].count(b'"') == 1:
            row = content.count(b"\n", 0, cell.start()) + 1
            shown = cell[0].decode()[:60]
            raise InputError(f"{name}, row {row}: the quote in {shown!r} is never closed. Close or remove it.")
        return b'"' + cell[0].replace(b'"', b'""') + b'"'

    inside = f"[^{separator}\n]"
    quoted_cell = f'(?<!{inside})(?: *+("(?:[^"]++|"")*+") *+(?={edge})|{plain}*+"{inside}*+)'
    return re.sub(quoted_cell.encode(), mended, content)
