"""Ordered outcome levels or measurements, and the way from a written outcome to its level or its number."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from trynext.data.cells import codes
from trynext.data.cells.text import as_text, fold, number_in, number_text, positions, typed_number
from trynext.data.limits import (
    MAX_AMOUNT,
    MAX_LEVELS,
    require,
    stored_names,
    stored_pairs,
    stored_record,
    stored_rising,
)
from trynext.messages.errors import InputError, unknown
from trynext.messages.notice import Notice, joined
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Floats, Histories, Outcomes

UNTRIED = -1
# The code of a category that has no value.
MISSING = -1

_BAND = re.compile(r"<(?P<under>[^ =]+)|>=(?P<over>\S+)|(?P<low>\S+) to <(?P<high>\S+)")


def band_of(key: str) -> tuple[float, float] | None:
    """The bounds in the label of a cut level, such as `1 to <10`."""
    found = _BAND.fullmatch(key)
    if not found:
        return None
    start, end = found["low"] or found["over"], found["high"] or found["under"]
    low, high = number_in(start, "point") if start else -math.inf, number_in(end, "point") if end else math.inf
    return None if low is None or high is None or low >= high else (low, high)


def cuts_between(keys: Iterable[str]) -> list[float]:
    """The cut points that make these labels, or none if they are not all labels of the same cuts."""
    bands = {band_of(key) for key in keys}
    cuts = sorted({bound for band in bands for bound in band or () if math.isfinite(bound)})
    return cuts if bands <= set(pairwise([-math.inf, *cuts, math.inf])) else []


@dataclass(frozen=True)
class Scale:
    """Ordered outcome levels, worst first.

    `values` rise strictly and are in the units of ε: the outcome's own for numeric levels (negated when lower is
    better), and 0, 1, 2, ... for named or cut ones. A number that lies on one of the `cuts` counts with the numbers
    above it; `lower_is_better` is the direction of the cuts. `intermediate` says where I goes among R and S, and
    `untried` holds the user's own codes for "no result", and `recode` those for levels and numbers.

    On a `continuous` scale the outcomes are measurements. Its levels are then a few coarse ranges, which serve only to
    count who was tried after what.
    """

    levels: tuple[str, ...]
    values: tuple[float, ...]
    cuts: tuple[float, ...] = ()
    lower_is_better: bool = False
    intermediate: str = "own"
    untried: tuple[str, ...] = ()
    recode: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    continuous: bool = False

    @classmethod
    def of_levels(cls, levels: Sequence[str]) -> Self:
        """Levels from worst to best. Numbers keep their units if they all rise or all fall."""
        if cuts := cuts_between(levels):
            for scale in (cls.of_cuts(cuts, False), cls.of_cuts(cuts, True)):
                if scale.levels == tuple(levels):
                    return scale
        numbers = [number for level in levels if (number := number_in(level, "point")) is not None]
        if len(numbers) == len(levels):
            levels = [number_text(number) for number in numbers]
            for values in (numbers, [0.0 - number for number in numbers]):
                if all(low < high for low, high in pairwise(values)):
                    return cls(tuple(levels), tuple(values))
        return cls(tuple(levels), tuple(map(float, range(len(levels)))))

    @classmethod
    def of_cuts(cls, cuts: Sequence[float], lower_is_better: bool) -> Self:
        marks = [number_text(cut) for cut in cuts]
        labels = [f"<{marks[0]}", *(f"{low} to <{high}" for low, high in pairwise(marks)), f">={marks[-1]}"]
        levels = tuple(reversed(labels) if lower_is_better else labels)
        return cls(levels, tuple(map(float, range(len(levels)))), tuple(cuts), lower_is_better)

    @classmethod
    def of_measurements(cls, lower_is_better: bool) -> Self:
        """A continuous scale with one range for all numbers. `banded` gives it more."""
        return cls(("any number",), (0.0,), (), lower_is_better, continuous=True)

    def banded(self, measurements: Floats) -> Self:
        """This continuous scale with up to three ranges, which hold like shares of the measurements."""
        distinct, counts = np.unique(measurements[~np.isnan(measurements)], return_counts=True)
        if len(distinct) < 2:
            return self
        below = counts.cumsum()[:-1] / counts.sum()
        gaps = sorted({int(np.abs(below - share).argmin()) for share in (1 / 3, 2 / 3)})
        cut = self.of_cuts([round_between(*distinct[gap : gap + 2]) for gap in gaps], self.lower_is_better)
        return replace(self, levels=cut.levels, values=cut.values, cuts=cut.cuts)

    @property
    def sign(self) -> float:
        """The factor that makes the higher of two measurements the better."""
        return -1.0 if self.lower_is_better else 1.0

    @property
    def takes_any_number(self) -> bool:
        return self.continuous or bool(self.cuts)

    def bands(self, numbers: Floats) -> Histories:
        """The level between the cuts of each number, or `UNTRIED` for NaN."""
        above = np.searchsorted(self.cuts, numbers, side="right")
        levels = len(self.cuts) - above if self.lower_is_better else above
        return np.where(np.isnan(numbers), UNTRIED, levels).astype(np.int8)

    def no_results(self, treatments: int) -> Outcomes:
        """The history at the start. A history holds levels' indices, or measurements with the higher the better."""
        return np.full(treatments, np.nan) if self.continuous else np.full(treatments, UNTRIED, np.int8)

    def coded(self, value: object) -> float:
        """A typed outcome as a history holds it."""
        return self.measurement(value) * self.sign + 0.0 if self.continuous else self.level_index(value)

    def decoded(self, outcome: float) -> str | float:
        """The level's name, or the measurement in its own direction."""
        return float(outcome) * self.sign + 0.0 if self.continuous else self.levels[int(outcome)]

    def levels_of(self, outcomes: Outcomes) -> Histories:
        """The levels by which these outcomes are counted."""
        return self.bands(outcomes * self.sign) if self.continuous else outcomes

    def measurement(self, value: object) -> float:
        """The number in a typed outcome, or NaN for "pending" and the like."""
        key = fold(as_text(value))
        value = next((new for old, new in self.recode if fold(old) == key), value)
        if fold(as_text(value)) in self._untried_keys:
            return math.nan
        number = typed_number(value)
        if number is None or abs(number) > MAX_AMOUNT:
            raise InputError(f"The outcomes are measurements, but {as_text(value)!r} is not a finite number.")
        return math.nan if number in (number_in(code, "point") for code in self.untried) else number

    def level_index(self, value: object) -> int:
        """The level of a typed outcome, or `UNTRIED` for "pending" and the like."""
        if self.continuous:
            return int(self.bands(np.array(self.measurement(value))))
        key = fold(as_text(value))
        recode = {fold(old): fold(new) for old, new in self.recode}
        if key not in self._places:
            if self.is_susceptibility and key not in recode and (parts := codes.amount_and_word(key)):
                key = parts[1]
            key = recode.get(key, key)
        level = self.level_of_word(key)
        digits = re.sub(f"{codes.SIGN}|{codes.SECOND_DRUG}", "", key) if self.cuts else key
        if level is None and (number := typed_number(digits)) is not None:
            level = self.level_of_number(math.nextafter(number, -math.inf) if re.match(codes.BELOW, key) else number)
        if level is None:
            error, advice = unknown("level", value, self.levels), self.advice_on(key)
            raise InputError(joined([error.notice, advice], " ")) if advice else error
        return level

    def level_of_word(self, key: str) -> int | None:
        """The level that folded text names, `UNTRIED`, or None. A level's own name comes before any other meaning."""
        if self.continuous:
            return UNTRIED if key in self._untried_keys else None
        if key in self._places:
            return self._places[key]
        if key in self._untried_keys:
            return UNTRIED
        if self.cuts and " to <" in key and (band := band_of(key)):
            level = self.level_of_number(band[0])
            return level if level == self.level_of_number(math.nextafter(band[1], -math.inf)) else None
        word = codes.standard_word(key)
        if word == "I" and self.intermediate != "own":
            word = "S" if self.intermediate == "susceptible" else "R"
        return self._standard_places.get(word or "")

    def level_of_number(self, number: float) -> int | None:
        if not self.takes_any_number:
            return self._number_places.get(number)
        above = bisect_right(self.cuts, number)
        return len(self.cuts) - above if self.lower_is_better else above

    def advice_on(self, key: str) -> str:
        """A sentence to follow the refusal of an outcome, where there is more to say than the valid levels."""
        if self.cuts:
            return "A number will do too."
        if self.is_susceptibility and codes.standard_word(key) == "I":
            return Notice(
                "To allow for it, fit with {levels}, or with {counting} or resistant.",
                app="To allow for it, make the policy with I among the levels, or choose --intermediate.",
                levels=Setting("--levels", "R,I,S"),
                counting=Setting("--intermediate", "susceptible"),
            )
        return ""

    def describe(self) -> str:
        if self.continuous:
            return f"measurements ({'lower' if self.lower_is_better else 'higher'} is better)"
        order = ", ".join(self.levels)
        return f"{order} (worst to best; {self.levels[-1]} is best)"

    @property
    def is_susceptibility(self) -> bool:
        return bool(self._standard_places) and set(self._standard_places) <= set(codes.SUSCEPTIBILITY)

    @cached_property
    def _places(self) -> dict[str, int]:
        return positions(self.levels)

    @cached_property
    def _number_places(self) -> dict[float | None, int]:
        return {number_in(level, "point"): place for place, level in enumerate(self.levels)}

    @cached_property
    def _standard_places(self) -> dict[str, int]:
        """The places of R, I and S, or of no and yes, where every level is such a word."""
        if not all(map(codes.standard_word, self._places)):
            return {}
        plainest_last = sorted(self._places, key=codes.plainness, reverse=True)
        return {codes.standard_word(key) or "": self._places[key] for key in plainest_last}

    @cached_property
    def _untried_keys(self) -> frozenset[str]:
        known = codes.UNTRIED_WORDS | codes.UNTRIED_LAB_CODES if self.is_susceptibility else codes.UNTRIED_WORDS
        # Beside "+", a dash is more likely a negative result than none.
        if "+" in self._places:
            known -= {"-"}
        return known | set(map(fold, self.untried))

    def to_dict(self) -> dict[str, Any]:
        return {
            "levels": list(self.levels),
            "values": list(map(float, self.values)),
            "cuts": list(map(float, self.cuts)),
            "lower_is_better": self.lower_is_better,
            "intermediate": self.intermediate,
            "untried": list(self.untried),
            **({"recode": dict(self.recode)} if self.recode else {}),
            **({"continuous": True} if self.continuous else {}),
        }

    @classmethod
    def from_dict(cls, stored: Any) -> Self:
        keys = ("levels", "values", "cuts", "lower_is_better", "intermediate", "untried")
        stored_record(stored, keys, "the scale", optional=["recode", "continuous"])
        levels = stored_names(stored["levels"], "the levels")
        values = stored_rising(stored["values"], "the levels' values")
        cuts = stored_rising(stored["cuts"], "the cuts")
        require(1 <= len(levels) == len(values) <= MAX_LEVELS, f"it needs 1 to {MAX_LEVELS} levels, each with a value")
        require(len(cuts) in (0, len(levels) - 1), "the cuts do not fit the levels")
        require(isinstance(stored["lower_is_better"], bool), "lower_is_better should be true or false")
        require(stored["intermediate"] in codes.INTERMEDIATE_CHOICES, "the choice for I is unknown")
        untried = stored_names(stored["untried"], "the codes for no result")
        recode = stored_pairs(stored.get("recode", {}), "the recoded outcomes")
        continuous = stored.get("continuous", False)
        require(isinstance(continuous, bool), "continuous should be true or false")
        require(not continuous or len(cuts) == len(levels) - 1, "the cuts do not fit the levels")
        return cls(levels, values, cuts, stored["lower_is_better"], stored["intermediate"], untried, recode, continuous)


def round_between(low: float, high: float) -> float:
    """A number of few digits that is over `low` and at most `high`."""
    rounded = (float(f"{number:.{digits}g}") for digits in range(1, 17) for number in (low / 2 + high / 2, high))
    return next((number for number in rounded if low < number <= high), float(high))
