"""From the cells of an outcome column to levels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells import codes
from trynext.data.cells.column import Column
from trynext.data.cells.headings import is_measurement_name, suggests
from trynext.data.cells.text import fold, number_in
from trynext.data.cohort import Change
from trynext.data.limits import MAX_AMOUNT
from trynext.data.reading.numerals import numbers_of
from trynext.data.request import Request
from trynext.data.scale import UNTRIED, Scale, band_of
from trynext.data.sources.table import Table
from trynext.messages.notice import Name, Notice
from trynext.numerics.arrays import Flags, Floats

UNKNOWN = -2
EXPORT_INTERPRETATIONS = Notice(
    "looks like a raw MIC or zone diameter, whose meaning depends on the drug and the organism. Export the "
    "interpretations (S, I, R) instead. Only where the same breakpoints hold for every drug and organism will --cuts "
    "do, with --lower-is-better for MICs."
)

_MOST_WORDS = 10_000
_NO_NAME = r"[<>=≤≥(\[]|[0-9][.,/][0-9]|^[0-9]+ |\w{4}\W+[0-9]"
_INFINITIES = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "∞": np.inf, "-inf": -np.inf, "-infinity": -np.inf}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What the distinct values of an outcome column are, before a scale is chosen.

    `column` is the table's after `--recode`, and with one half of each cell that holds a result and a measurement.
    `changes` counts those cells.
    """

    table: Table
    column: Column
    request: Request
    changes: tuple[Change, ...] = ()

    @classmethod
    def of(cls, table: Table, column: Column, request: Request, named: bool = True) -> Self:
        """`named` says that the user has named this as a column of outcomes."""
        recode = {fold(old): new for old, new in request.options.recode}
        halves = _halves(column, recode, request, named)
        changes = [Change(int(column.counts[list(halves)].sum()), "cells with a result and a measurement")]
        column = column.replaced(halves)
        places = column.places_of(recode) if recode else {}
        changes += [
            Change(
                int(column.counts[at]),
                Notice("{key!r} recoded as {meaning!r}", key=Name(key), meaning=Name(recode[key])),
            )
            for at, key in places.items()
        ]
        column = column.replaced({place: recode[key] for place, key in places.items()})
        return cls(table, column, request, tuple(change for change in changes if change.count))

    def without(self, rows: Flags) -> Self:
        """With empty cells in these rows."""
        if not rows.any():
            return self
        return replace(self, column=replace(self.column, codes=np.where(rows, 0, self.column.codes)))

    @cached_property
    def filled(self) -> Flags:
        """The values that occur and are no word for "no result"."""
        untried = codes.UNTRIED_WORDS.union(map(fold, self.request.options.untried))
        return (self.column.counts > 0) & ~self.column.among(untried)

    @cached_property
    def numbers(self) -> Floats:
        """The number in each value, be it plain or a reading such as `<=0.25` or `16/4`."""
        if self.column.kind == "duration":
            problem = "is a duration, so its unit is open. Turn the column into numbers, such as seconds."
            self.table.refuse(self.column, self.filled, problem)
        if not self.column.matching("[0-9]").any():
            return np.full(len(self.column.values), np.nan)
        digits = self.column.values.str.replace(codes.SIGN, "").str.replace(codes.SECOND_DRUG, "")
        # A level's own label, such as <1.125, is no reading, and leaves no doubt about its decimal mark.
        is_label = self.column.values.is_in([label for label in self.request.levels if band_of(label)])
        # Nor does a number from --recode, which has a decimal point whatever the table has.
        typed = {new: number_in(new, "point") for _, new in self.request.options.recode}
        is_typed = self.column.values.is_in([text for text, number in typed.items() if number is not None])
        numbers = numbers_of(self.table, self.column, self.request, digits.set(is_label | is_typed, ""))
        numbers[is_typed.to_numpy()] = [typed[text] for text in self.column.values.filter(is_typed)]
        return numbers

    @property
    def row_numbers(self) -> Floats:
        return self.numbers[self.column.codes]

    @cached_property
    def is_reading(self) -> Flags:
        return ~np.isnan(self.numbers) & self.column.matching(f"{codes.SIGN}|{codes.SECOND_DRUG}")

    @cached_property
    def is_number(self) -> Flags:
        return ~np.isnan(self.numbers) & ~self.is_reading

    @cached_property
    def words(self) -> dict[int, str]:
        """The folded text, by place, of the values that occur and are not plain numbers. The commonest come first."""
        places = np.flatnonzero((self.column.counts > 0) & ~self.is_number)
        places = places[np.lexsort((-self.column.counts[places], self.is_reading[places]))][:_MOST_WORDS]
        return dict(zip(places.tolist(), self.column.keys.gather(places), strict=True))

    def meaning(self, words: tuple[str, ...]) -> Flags:
        """The values that are spellings of these standard words."""
        found = np.zeros(len(self.column.values), bool)
        found[[place for place, key in self.words.items() if codes.standard_word(key) in words]] = True
        return found & self.filled

    @cached_property
    def failures(self) -> Flags:
        """The values that are words such as "timeout"."""
        return self.column.among({key for key in self.words.values() if codes.is_failure(key)}) & self.filled

    def cells(self, values: Flags) -> int:
        return int(self.column.counts[values].sum())

    def refuse_measurements(self) -> None:
        """Refuse readings, and any number in a column whose name says that it holds MICs or zone diameters."""
        is_measured = is_measurement_name(self.column.name)
        measurements = self.filled & (self.is_reading | (self.is_number & is_measured))
        self.table.refuse(self.column, measurements, EXPORT_INTERPRETATIONS)

    def levels(self, scale: Scale) -> NDArray[np.int8]:
        """Each value's level, `UNTRIED` or `UNKNOWN`."""
        levels = np.full(len(self.column.values), UNKNOWN, np.int8)
        if scale.continuous:
            usable = self.is_number & (np.abs(self.numbers) <= MAX_AMOUNT)
            levels[usable] = scale.bands(self.numbers[usable])
        elif scale.cuts:
            values = np.where(self.column.matching(codes.BELOW), np.nextafter(self.numbers, -np.inf), self.numbers)
            for place, key in self.words.items():
                values[place] = _INFINITIES.get(key, values[place])
            levels[~np.isnan(values)] = scale.bands(values[~np.isnan(values)])
        else:
            for level, name in enumerate(scale.levels):
                levels[self.is_number & (self.numbers == number_in(name, "point"))] = level
        for code in scale.untried:
            levels[self.is_number & (self.numbers == number_in(code, "point"))] = UNTRIED
        for place, key in self.words.items():
            if (level_named := scale.level_of_word(key)) is not None:
                levels[place] = level_named
        return levels

    def row_levels(self, scale: Scale) -> NDArray[np.int8]:
        """Each row's level or `UNTRIED`, once `refuse_unknown` has passed. Records what was recoded."""
        levels = self.levels(scale)
        self._record(scale, levels)
        return levels[self.column.codes]

    def _record(self, scale: Scale, levels: NDArray[np.int8]) -> None:
        notes, counts = self.request.notes, self.column.counts
        for change in self.changes:
            notes.recode(change.count, change.what)
        for place, key in self.words.items():
            level = levels[place]
            if level == UNTRIED and key:
                notes.drop(counts[place], Notice("results marked {key!r}", key=Name(key)))
            elif level != UNTRIED and not scale.cuts and key != fold(scale.levels[level]):
                notes.recode(
                    counts[place], Notice("{key!r} read as {level}", key=Name(key), level=Name(scale.levels[level]))
                )
        notes.drop(self.cells(self.is_number & (levels == UNTRIED)), Notice("results with a number given to --untried"))
        if scale.cuts and not scale.continuous:
            readings = self.is_reading & (levels != UNTRIED)
            notes.recode(self.cells(readings), "readings such as <=2 or 16/4, placed by their first number")
            below, at_most, above = map(self.column.matching, (codes.BELOW, codes.AT_MOST, codes.ABOVE))
            spanning = (below & (self.numbers > scale.cuts[0])) | (above & (self.numbers < scale.cuts[-1]))
            spanning |= at_most & (self.numbers == scale.cuts[0])
            if self.cells(readings & spanning):
                notes.warn(
                    "Some readings with < or > could lie on either side of a cut. They count in the level nearest to "
                    "their number."
                )


def _halves(column: Column, recode: Mapping[str, str], request: Request, named: bool) -> dict[int, str]:
    """The result in each value such as `<=0.25 S`, or the measurement where there are cuts, by the value's place."""
    if column.typed or not (request.cuts or request.may_be_interpreted):
        return {}
    places = np.flatnonzero(column.matching(r"[0-9].*\p{L}|\p{L}.*[0-9]") & (column.counts > 0))
    if not 0 < len(places) <= _MOST_WORDS:
        return {}
    spoken_for = {*recode, *map(fold, (*request.levels, *request.options.untried))}
    texts = dict(zip(places.tolist(), column.values.gather(places), strict=True))
    parts = {at: found for at, text in texts.items() if (found := codes.amount_and_word(text))}
    parts = {at: found for at, found in parts.items() if fold(texts[at]) not in spoken_for}
    known = [at for at, (_, word) in parts.items() if codes.is_interpretation(fold(recode.get(fold(word), word)))]
    # Isolates and wards have names such as S1 and 3S too, and specimens "S 1", but those do not recur.
    sure = [at for at in known if re.search(_NO_NAME, texts[at]) or (" " in texts[at] and column.counts[at] > 1)]
    if not (known if named or suggests(column.name, "antibiotic") else sure):
        return {}
    return {at: parts[at][0] for at in known} if request.cuts else {at: word for at, (_, word) in parts.items()}


def kind_of(columns: Sequence[Outcomes]) -> str:
    """What most of the filled cells are: "susceptibility", "yes or no", "numbers", "words", or "" if none is filled."""
    cells = {
        "susceptibility": sum(each.cells(each.meaning(codes.SUSCEPTIBILITY)) for each in columns),
        "yes or no": sum(each.cells(each.meaning(codes.YES_NO)) for each in columns),
        "numbers": sum(each.cells(each.filled & ~np.isnan(each.numbers)) for each in columns),
    }
    # A solver that mostly timed out is still a column of run times.
    if cells["numbers"]:
        cells["numbers"] += sum(each.cells(each.failures) for each in columns)
    filled = sum(each.cells(each.filled & ~each.column.among(codes.UNTRIED_LAB_CODES)) for each in columns)
    cells["words"] = filled - sum(cells.values())
    return max(cells, key=cells.__getitem__) if filled else ""


def distinct_numbers(columns: Sequence[Outcomes]) -> Floats:
    return np.unique(np.concatenate([each.numbers[each.filled & each.is_number] for each in columns]))
