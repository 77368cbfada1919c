"""A column as its distinct texts and a code for each row, so that each text is interpreted once."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from trynext.arrays import Flags, Ints
from trynext.data.text import FORMULA_START, fold, tidy

Codes = NDArray[np.int32]

_NEEDS_TIDYING = r"[^ -~]|  |^['=]"
_NEEDS_FOLDING = r"[^ -~]|^-?[0-9]+[.,]0+$"
_GUARDED = re.compile(f'\'({FORMULA_START}.*)|="([^"]*)"')


@dataclass(frozen=True, eq=False)
class Column:
    """`values` are tidy, distinct and sorted, with "" for an empty cell. Some may be in no row.

    `typed` says that the values were numbers in the source, so that their decimal mark is a point.
    """

    name: str
    values: pl.Series
    codes: Codes
    typed: bool = False

    @classmethod
    def of_codes(cls, name: str, texts: pl.Series, codes: NDArray[Any], typed: bool = False) -> Self:
        """From raw texts and each row's place among them. The place -1 is an empty cell."""
        texts = pl.concat([texts.alias(""), pl.Series([""])]).fill_null("").str.strip_chars(" ")
        values, places = ranked(_mended(texts, texts, _NEEDS_TIDYING, cell_text))
        return cls(name, values, places[codes], typed)

    @classmethod
    def of_texts(cls, name: str, texts: pl.Series, typed: bool = False) -> Self:
        """From each row's raw text."""
        coded = texts if texts.dtype == pl.Categorical else texts.cast(own_categories())
        codes = coded.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
        # One row for each code gives the texts without a second pass of hashing.
        holders = np.zeros(codes.max(initial=-1) + 2, np.int64)
        holders[codes] = np.arange(len(codes))
        return cls.of_codes(name, coded.gather(holders[:-1]).cast(pl.String), codes, typed)

    def take(self, rows: Flags | Ints) -> Self:
        return replace(self, codes=self.codes[rows])

    @cached_property
    def counts(self) -> Ints:
        """The number of rows that hold each value."""
        return np.bincount(self.codes, minlength=len(self.values))

    @cached_property
    def keys(self) -> pl.Series:
        """The folded form of each value."""
        return _mended(self.values.str.to_lowercase(), self.values, _NEEDS_FOLDING, fold)

    @property
    def blank(self) -> Flags:
        """Which rows are empty."""
        return self.codes == 0

    def among(self, keys: frozenset[str] | set[str]) -> Flags:
        """Which values fold to one of `keys`."""
        return self.keys.is_in(list(keys)).to_numpy()

    def matching(self, pattern: str) -> Flags:
        """Which values hold the regular expression."""
        return self.values.str.contains(pattern).to_numpy()

    def text(self, row: int) -> str:
        return self.values[int(self.codes[row])]

    def labelled(self, usable: Flags) -> tuple[tuple[str, ...], Codes]:
        """The usable values that occur, one for each folded form in its commonest spelling, and each row's or -1."""
        places = np.flatnonzero(usable & (self.counts > 0))
        _, label = ranked(self.keys.gather(places))
        order = np.lexsort((-self.counts[places], label))
        commonest = places[order[np.unique(label[order], return_index=True)[1]]]
        codes = np.full(len(self.values), -1, np.int32)
        codes[places] = label
        return tuple(self.values.gather(commonest)), codes[self.codes]


def own_categories() -> pl.Categorical:
    """A categorical type that shares its codes with no other column."""
    return pl.Categorical(pl.Categories.random())


def ranked(values: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct values in order, and each value's place among them."""
    order = values.arg_sort()
    in_order = values.gather(order)
    is_new = in_order.ne_missing(in_order.shift())
    places = np.empty(len(values), np.int32)
    places[order.to_numpy()] = np.cumsum(is_new.to_numpy()) - 1
    return in_order.filter(is_new), places


def compacted(codes: NDArray[Any]) -> tuple[Ints, Codes]:
    """The codes that occur, and the codes numbered again without gaps."""
    occurs = np.bincount(codes) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[codes]


def _mended(quick: pl.Series, texts: pl.Series, pattern: str, mend: Any) -> pl.Series:
    """`quick`, but with `mend` of the few texts that hold `pattern`."""
    odd = texts.str.contains(pattern).arg_true()
    return quick.clone().scatter(odd, [mend(text) for text in texts.gather(odd)]) if len(odd) else quick


def cell_text(raw: str) -> str:
    """Tidy text, without the marks that keep a spreadsheet from taking it for a formula or a number."""
    text = tidy(raw)
    guarded = _GUARDED.fullmatch(text)
    return (guarded[1] or guarded[2]).strip() if guarded else text
