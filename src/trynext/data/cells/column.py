"""A column as its distinct texts and a code for each row, so that each text is interpreted once."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from trynext.data.cells.text import FORMULA_START, fold, tidy
from trynext.numerics.arrays import Flags, Ints

Codes = NDArray[np.int32]
Kind = Literal["text", "number", "duration", "category"]

_FEW = 2_000
# Below this, Python is quicker than the calls to Polars. A transposed table has thousands of such columns.
_SHORT = 100
_WORD_BYTES, _MOST_WORDS = 8, 5
_NEEDS_TIDYING = r"[^ -~]|  |^['=]"
_NEEDS_FOLDING = r"[^ -~]|^-?[0-9]+[.,]0+$"
_GUARDED = re.compile(f'\'({FORMULA_START}.*)|="([^"]*)"')


@dataclass(frozen=True, eq=False)
class Column:
    """`values` are tidy, distinct and sorted, with "" for an empty cell. Some may be in no row.

    `kind` is the cells' type in a frame or a workbook. Numbers and durations (in days) have a decimal point.
    """

    name: str
    values: pl.Series
    codes: Codes
    kind: Kind = "text"

    @classmethod
    def of_codes(cls, name: str, texts: pl.Series, codes: NDArray[Any], kind: Kind = "text") -> Self:
        """From raw texts and each row's place among them. The place -1 is an empty cell."""
        if len(texts) < _SHORT:
            cells = [cell_text(text or "") for text in texts.to_list()] + [""]
            order = {text: place for place, text in enumerate(sorted(set(cells)))}
            return cls(name, pl.Series(list(order)), np.array([order[text] for text in cells], np.int32)[codes], kind)
        texts, merged = _without_most_repeats(pl.concat([texts.alias(""), pl.Series([""])]).fill_null(""))
        texts = texts.str.strip_chars(" ")
        values, places = ranked(_mended(texts, texts, _NEEDS_TIDYING, cell_text))
        return cls(name, values, places[merged][codes], kind)

    @classmethod
    def of_texts(cls, name: str, texts: pl.Series, kind: Kind = "text") -> Self:
        """From each row's raw text."""
        return cls.of_codes(name, *coded(texts), kind)

    @classmethod
    def of_mixed(cls, name: str, texts: pl.Series, is_number: pl.Series, codes: NDArray[Any]) -> Self:
        """Like `of_codes`, where some texts stand for numbers, whose point must not pass for a thousands separator."""
        if not texts.filter(~is_number).str.contains("[0-9][.,][0-9]").any():
            return cls.of_codes(name, texts, codes, "number")
        doubtful = is_number & texts.str.contains(r"^-?[0-9]{1,3}\.[0-9]{3}$").fill_null(False)
        return cls.of_codes(name, (texts + "0").zip_with(doubtful, texts), codes)

    @classmethod
    def of_parts(cls, name: str, parts: list[tuple[pl.Series, Codes]]) -> Self:
        """From the `coded` texts of one block of rows after another."""
        starts = np.cumsum([0, *(len(texts) for texts, _ in parts)]).tolist()
        codes = np.concatenate([codes + start for (_, codes), start in zip(parts, starts, strict=False)])
        return cls.of_codes(name, pl.concat([texts for texts, _ in parts]), codes)

    def take(self, rows: Flags | Ints) -> Self:
        return replace(self, codes=self.codes[rows])

    def replaced(self, texts: Mapping[int, str]) -> Self:
        """With other texts for the values at these places."""
        if not texts:
            return self
        places = sorted(texts)
        values, merged = ranked(
            pl.concat([self.values.clone().scatter(places, [texts[at] for at in places]), pl.Series([""])])
        )
        return replace(self, values=values, codes=merged[self.codes])

    def places_of(self, keys: Iterable[str]) -> dict[int, str]:
        """The folded form, by place, of the values that occur and fold to one of `keys`."""
        places = np.flatnonzero(self.among(set(keys)) & (self.counts > 0))
        return dict(zip(places.tolist(), self.keys.gather(places), strict=True))

    @cached_property
    def counts(self) -> Ints:
        """The number of rows that hold each value."""
        return np.bincount(self.codes, minlength=len(self.values))

    @cached_property
    def keys(self) -> pl.Series:
        """The folded form of each value."""
        return _mended(self.values.str.to_lowercase(), self.values, _NEEDS_FOLDING, fold)

    @property
    def typed(self) -> bool:
        return self.kind in ("number", "duration")

    @property
    def blank(self) -> Flags:
        """Which rows are empty."""
        return self.codes == 0

    def among(self, keys: frozenset[str] | set[str]) -> Flags:
        """Which values fold to one of `keys`."""
        if len(self.values) < _SHORT:
            return np.array([key in keys for key in self.keys.to_list()])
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


def coded(texts: pl.Series) -> tuple[pl.Series, Codes]:
    """Texts, and each row's place among them. They are distinct only where they are few, since that is cheap."""
    sample = texts if len(texts) < _FEW else texts.gather_every(len(texts) // _FEW + 1)
    if len(texts) < _SHORT or 2 * sample.n_unique() > len(sample):
        return texts, np.arange(len(texts), dtype=np.int32)
    texts = texts.fill_null("")
    # A copy, so that these few do not keep the memory of all the rows.
    distinct = pl.Series(texts.unique().to_list(), dtype=pl.String)
    return distinct, texts.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32).to_numpy()


def _without_most_repeats(texts: pl.Series) -> tuple[pl.Series, Codes]:
    """Fewer texts, and each text's place among them. Sorting hashes is many times faster than sorting texts."""
    places = np.arange(len(texts), dtype=np.int32)
    if len(texts) < _FEW:
        return texts, places
    texts, bits = texts.rechunk(), len(texts).bit_length()
    packed = (texts.hash().to_numpy() >> bits << bits) | places.astype(np.uint64)
    packed.sort()
    order = (packed & (2**bits - 1)).astype(np.int32)
    packed >>= bits
    is_new = np.append(True, packed[1:] != packed[:-1])
    first = np.empty_like(places)
    first[order] = order[is_new][np.cumsum(is_new, dtype=np.int32) - 1]
    # Texts that share only their hash stay apart.
    first = np.where((texts.gather(first) == texts).to_numpy(), first, places)
    stays = first == places
    return texts.filter(stays), (np.cumsum(stays, dtype=np.int32) - 1)[first]


def ranked(values: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct values in order, and each value's place among them."""
    order = _text_order(values)
    in_order = values.gather(order)
    is_new = in_order.ne_missing(in_order.shift())
    places = np.empty(len(values), np.int32)
    places[order] = np.cumsum(is_new.to_numpy()) - 1
    return in_order.filter(is_new), places


def _text_order(texts: pl.Series) -> NDArray[Any]:
    """The order that sorts the texts. Millions of short plain ones sort ten times faster as big-endian integers."""
    words = -(-int(texts.str.len_bytes().to_numpy().max(initial=0)) // _WORD_BYTES)
    if len(texts) < _FEW or not 0 < words <= _MOST_WORDS or texts.str.contains("[^ -~]").any():
        return texts.arg_sort().to_numpy()
    padded = texts.str.pad_end(words * _WORD_BYTES, "\0").str.join().cast(pl.Binary).item()
    keys = np.frombuffer(padded, ">u8").reshape(-1, words).T.astype(np.uint64, order="C")
    return keys[0].argsort() if words == 1 else np.lexsort(keys[::-1])


def compacted(codes: NDArray[Any]) -> tuple[Ints, Codes]:
    """The codes that occur, and the codes numbered again without gaps."""
    occurs = np.bincount(codes) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[codes]


def _mended(quick: pl.Series, texts: pl.Series, pattern: str, mend: Callable[[str], str]) -> pl.Series:
    """`quick`, but with `mend` of the few texts that hold `pattern`."""
    odd = texts.str.contains(pattern).arg_true()
    return quick.clone().scatter(odd, [mend(text) for text in texts.gather(odd)]) if len(odd) else quick


def cell_text(raw: str) -> str:
    """Tidy text, without the marks that keep a spreadsheet from taking it for a formula or a number."""
    text = tidy(raw)
    guarded = _GUARDED.fullmatch(text)
    return (guarded[1] or guarded[2]).strip() if guarded else text
