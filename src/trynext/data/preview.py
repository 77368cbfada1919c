"""A table before it is read, for someone who says from menus what its columns mean."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trynext.data.cells.column import Column
from trynext.data.guessing.guess import Guess, guess_for
from trynext.data.offer import OPENING_OPTIONS, held
from trynext.data.options import ReadOptions
from trynext.data.reading.layouts import upright
from trynext.data.request import Request
from trynext.data.sources.containers import open_source
from trynext.data.types import Data
from trynext.messages.errors import InputError

_FIRST_ROWS = 5
_MOST_VALUES = 200


@dataclass(frozen=True)
class Sample:
    """A column's `first` cells, and its `values`, the commonest first. Of very many values, none is listed."""

    name: str
    first: list[str]
    values: list[str]


@dataclass(frozen=True)
class Preview:
    """The columns are those of the table as the guess turns it. The guess may be empty, or fail to read the table."""

    rows: int
    columns: list[Sample]
    guess: Guess


def preview(data: Data, given: Mapping[str, Any]) -> Preview:
    """The table as the `given` opening options show it, with the guess that `check` would offer."""
    source = held(open_source(data, Request(ReadOptions.of(**given))))
    remark = "It is not clear which columns hold the outcomes of treatments."
    try:
        guess = guess_for(source, dict(given))
    except InputError as error:
        guess, remark = None, str(error)
    guess = guess or Guess(dict(given), [remark])
    opening = {name: value for name, value in guess.options.items() if name in OPENING_OPTIONS}
    source = upright(source, Request(ReadOptions.of(**opening)))
    columns = source.load(range(len(source.header)))
    rows = len(columns[0].codes) if columns else 0
    return Preview(rows, [_sample(name, column) for name, column in zip(source.header, columns, strict=True)], guess)


def _sample(name: str, column: Column) -> Sample:
    used = np.flatnonzero((column.counts > 0) & (column.values != "").to_numpy())
    listed = used[np.argsort(-column.counts[used], kind="stable")] if len(used) <= _MOST_VALUES else used[:0]
    first = [column.text(row) for row in range(min(_FIRST_ROWS, len(column.codes)))]
    return Sample(name, first, column.values.gather(listed).to_list())
