"""A source that is open but not yet loaded, and the rows that were loaded from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.column import Column
from trynext.data.cells.text import fold
from trynext.messages.errors import InputError, nearest, refusal
from trynext.messages.notice import joined
from trynext.messages.setting import setting_or_words
from trynext.numerics.arrays import Flags


@dataclass(frozen=True)
class Source:
    """`load` gives the columns at some places of `header`. `first_row` is the first data row's number for the user.

    `separator` is that of a text file, which says something about its decimal mark. In a `turned` table, the
    user sees the rows as columns.
    """

    name: str
    header: Sequence[str]
    load: Callable[[Sequence[int]], list[Column]]
    first_row: int
    separator: str = ""
    is_frame: bool = False
    turned: bool = False

    def find(self, name: str | None) -> int | None:
        """The place of a column, whatever its letter case, or None."""
        places = self.places.get(fold(name), []) if name else []
        if len(places) > 1:
            raise InputError(
                f"{self.name} has {len(places)} columns called {self.header[places[0]]!r} (columns "
                f"{', '.join(str(place + 1) for place in places)}). Rename or remove all but one."
            )
        return places[0] if places else None

    def require(self, name: str, flag: str) -> int:
        place = self.find(name)
        if place is None:
            raise refusal(
                "{source} has no column {name!r} ({flag}). {offer}",
                source=self.name,
                name=name,
                flag=setting_or_words(flag),
                offer=nearest(name, filter(None, self.header)),
            )
        return place

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """The places of the columns with each folded name."""
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.header):
            places.setdefault(fold(name), []).append(place)
        return places


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by their place in the source's header. `rows` are the rows' numbers for the user.

    `count_read` is the number of rows of data before any were chosen, and `personal` has those of the columns that
    chose them which may identify somebody.
    """

    source: Source
    columns: Mapping[int, Column]
    rows: NDArray[np.int32]
    count_read: int = 0
    personal: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: int) -> Column:
        return self.columns[place]

    def keep(self, rows: Flags) -> Self:
        if rows.all():
            return self
        columns = {place: column.take(rows) for place, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows])

    def fault(self, column: Column, rows: Flags, problem: str) -> InputError:
        """An error about the first of these rows. `problem` follows the cell's quoted text."""
        row = int(rows.argmax())
        text = column.text(row)
        shown = repr(text if len(text) <= 60 else text[:57] + "...") if text else "an empty cell"
        by_number, by_name = ("column", "row") if self.source.turned else ("row", "column")
        place = f"{by_number} {self.rows[row]}, {by_name} {column.name!r}"
        return InputError(joined([f"{self.source.name}, {place}: {shown}", problem], " "))

    def refuse(self, column: Column, values: Flags, problem: str) -> None:
        """Raise an error if any row holds one of the marked values."""
        if column.counts[values].any():
            raise self.fault(column, values[column.codes], problem)
