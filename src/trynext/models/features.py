"""Covariates as the columns of a regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, Profile, Schema
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Ints

_MOST_INDICATORS = 150
_SHARES = np.linspace(0.01, 0.99, 15)
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True, eq=False)
class Features:
    """An indicator for each common category and for blanks, and a line with one bend for each number.

    `indicators` (columns, 2) has a covariate's place, the categorical ones first, and its code. A number's only code is
    `MISSING`. `quantiles` (numeric covariates, 15) turn a number into a score between its rank and its value.
    """

    indicators: Ints
    quantiles: Floats
    categorical: int

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        common = [
            (-int(count), place, int(code))
            for place, column in enumerate(_codes(cohort.categories, cohort.numbers).T)
            for code, count in zip(*np.unique(column, return_counts=True), strict=True)
            if count < len(cohort) and (code == MISSING or place < cohort.categories.shape[1])
        ]
        indicators = sorted(each[1:] for each in sorted(common)[:_MOST_INDICATORS])
        known = (column[~np.isnan(column)] for column in cohort.numbers.T)
        quantiles = [np.quantile(column if len(column) else [0.0], _SHARES, method="nearest") for column in known]
        shaped = np.array(indicators, np.int64).reshape(-1, 2), np.array(quantiles).reshape(-1, len(_SHARES))
        return cls(*shaped, cohort.categories.shape[1])

    def __len__(self) -> int:
        return len(self.owners)

    @cached_property
    def owners(self) -> Ints:
        """The covariate that each column belongs to."""
        numeric = self.categorical + np.arange(len(self.quantiles))
        return np.concatenate([self.indicators[:, 0], numeric, numeric])

    @cached_property
    def blocks(self) -> Ints:
        """A number from 0 for each set of columns whose effects are of like size: one covariate's indicators."""
        own = self.categorical + len(self.quantiles) + np.arange(2 * len(self.quantiles))
        return np.unique(np.concatenate([self.indicators[:, 0], own]), return_inverse=True)[1]

    @cached_property
    def _scores(self) -> list[tuple[Floats, Floats]]:
        scores = []
        for quantiles in self.quantiles:
            values, place, counts = np.unique(quantiles, return_inverse=True, return_counts=True)
            ranks = np.bincount(place, _SHARES) / counts
            both = (_standard(each, place) for each in (ranks, values / (np.abs(values).max() or 1)))
            scores.append((values, sum(both, np.zeros(len(values))) / 2))
        return scores

    def rows(self, categories: NDArray[np.int32], numbers: Floats) -> Floats:
        """The columns (n, features) of subjects whose covariates are known or blank."""
        flags = _codes(categories, numbers)[:, self.indicators[:, 0]] == self.indicators[:, 1]
        lines = np.zeros(numbers.shape)
        for place, (values, scores) in enumerate(self._scores):
            lines[:, place] = np.interp(numbers[:, place], values, scores)
        blank = np.isnan(numbers)
        # A score's size is about 0.8 on average.
        return np.hstack([flags, np.where(blank, 0, lines), np.where(blank, 0, np.abs(lines) - 0.8)])

    def row(self, profile: Profile) -> tuple[Floats, Flags]:
        """One subject's columns, and which of them are known. A blank that no training subject had is unknown."""
        has_blanks = np.isin(np.arange(len(profile.lacking)), self.indicators[self.indicators[:, 1] == MISSING, 0])
        unknown = profile.unknown | (profile.lacking & ~has_blanks)
        return self.rows(profile.categories[None], profile.numbers[None])[0], ~unknown[self.owners]

    def key(self, profile: Profile) -> bytes:
        """Equal for profiles that have the same known columns."""
        row, known = self.row(profile)
        return np.where(known, row, np.inf).tobytes()

    def to_arrays(self) -> Arrays:
        return {"indicators": self.indicators, "quantiles": self.quantiles}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        highest = np.array([len(schema.covariates) - 1, np.iinfo(np.int32).max])
        indicators = stored(arrays, "indicators", np.int64, (None, 2), np.array([0, MISSING]), highest)
        quantiles = stored(arrays, "quantiles", np.float64, (len(schema.numeric), len(_SHARES)), -_LARGEST, _LARGEST)
        return cls(indicators, quantiles, len(schema.categorical))


def _codes(categories: NDArray[np.int32], numbers: Floats) -> Ints:
    return np.hstack([categories, np.where(np.isnan(numbers), MISSING, 0)])


def _standard(values: Floats, place: Ints) -> Floats:
    return (values - values[place].mean()) / (values[place].std() or 1)
