"""The training subjects' covariates: whom a quota is met for, and what a late covariate may turn out to be."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, Profile, Schema
from trynext.messages.errors import InputError
from trynext.models.bins import Bins
from trynext.models.records import Codes, Records
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Ints, distinct_rows, systematic_sample
from trynext.numerics.rates import ENOUGH_SUBJECTS

_MOST_PROFILES = 2_500
# A late covariate's commonest values each get a plan, and a sample stands in for the others.
_COMMON_VALUES, _SAMPLED_VALUES = 32, 16
# A covariate says something about the late ones if its chi-square is this many standard deviations high.
_LEAST_EVIDENCE = 4.0


@dataclass(frozen=True, eq=False)
class Population:
    """Distinct `cells` (r, p) of codes with their `weights` in subjects. `means` (numeric, bins) decode the numbers.

    If there are very many, a sample stands in for them. A blank is `MISSING`.
    """

    cells: Codes
    weights: Floats
    means: Floats
    is_sample: bool = False
    _telling: dict[bytes, Flags] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        # A number is kept only as the mean of its bin. The default model has the same bins, so it loses nothing.
        bins = Bins.fine(cohort.numbers)
        cells = bins.cells(cohort.categories, cohort.numbers)
        means = np.pad(np.zeros_like(bins.edges), ((0, 0), (0, 1)))
        for row, codes, numbers in zip(means, cells[:, cohort.categories.shape[1] :].T, cohort.numbers.T, strict=True):
            # Sorted, so that the sums do not depend on the subjects' order.
            own, places = np.sort(numbers[codes != MISSING]), np.sort(codes[codes != MISSING])
            row += np.bincount(places, own / np.bincount(places)[places], len(row))
        first, _, counts = distinct_rows(cells)
        kept, weights = systematic_sample(counts.astype(np.float64), _MOST_PROFILES if len(means) else len(counts))
        return cls(cells[first[kept]], weights, means, len(kept) < len(first))

    @classmethod
    def of_records(cls, records: Records) -> Self:
        """Where all covariates are categorical, the records say it all."""
        first, cell, _ = distinct_rows(records.cells)
        return cls(records.cells[first], np.bincount(cell, records.counts).astype(np.float64), np.zeros((0, 1)))

    @property
    def _categorical(self) -> int:
        return self.cells.shape[1] - len(self.means)

    def profile(self, row: int) -> Profile:
        cell, count = self.cells[row], self._categorical
        numbers = np.where(cell[count:] == MISSING, np.nan, self.means[np.arange(len(self.means)), cell[count:]])
        return Profile(cell[:count], numbers, True)

    def completions(self, profile: Profile, late: Flags) -> list[tuple[float, Profile]]:
        """The profile with each set of values that its unknown `late` covariates may take, and that set's share.

        The shares are those among the subjects with the same categories, if they are enough. Every other covariate
        that goes with the late ones then tilts them, as in naive Bayes.
        """
        count, late = self._categorical, late & profile.untold
        own, coarse = self.coarse_cell(profile), self._coarse(self.cells)
        matched = ~profile.unknown & (np.arange(len(late)) < count)
        alike = (self.cells[:, matched] == own[matched]).all(axis=1)
        if self.weights[alike].sum() < ENOUGH_SUBJECTS:
            alike, matched = np.ones_like(alike), np.zeros_like(matched)
        rows, weights = np.flatnonzero(alike), self.weights[alike]
        first, value, _ = distinct_rows(self.cells[rows][:, late])
        shares = sizes = np.bincount(value, weights).astype(np.float64)
        for covariate in np.flatnonzero(self._goes_with(late) & ~profile.unknown & ~matched):
            same = weights * (coarse[rows, covariate] == own[covariate])
            prior = ENOUGH_SUBJECTS * (same.sum() + 1) / (weights.sum() + 1)
            shares = shares * (np.bincount(value, same) + prior) / (sizes + ENOUGH_SUBJECTS)
        return [(share, _filled(profile, self.profile(rows[first[place]]), late)) for place, share in _thinned(shares)]

    def _coarse(self, cells: Codes) -> Codes:
        """A number counts only by its quarter."""
        count, coarse = self._categorical, cells.copy()
        used = np.maximum(self.cells[:, count:].max(axis=0) + 1, 1)
        coarse[..., count:] = np.where(cells[..., count:] == MISSING, MISSING, cells[..., count:] * 4 // used)
        return coarse

    def coarse_cell(self, profile: Profile) -> Codes:
        used = np.arange(self.means.shape[1]) <= self.cells[:, self._categorical :].max(axis=0)[:, None]
        nearest = np.where(used, abs(np.nan_to_num(profile.numbers)[:, None] - self.means), np.inf).argmin(axis=1)
        codes = np.where(np.isnan(profile.numbers), MISSING, nearest)
        return self._coarse(np.concatenate([profile.categories, codes]).astype(np.int32))

    def _goes_with(self, late: Flags) -> Flags:
        if late.tobytes() not in self._telling:
            coarse = self._coarse(self.cells)
            value, weights = (
                distinct_rows(coarse[:, late])[1],
                np.minimum(self.weights, 1 if self.is_sample else np.inf),
            )
            evidence = [_association(value, distinct_rows(column[:, None])[1], weights) for column in coarse.T]
            self._telling[late.tobytes()] = np.array(evidence) >= _LEAST_EVIDENCE
        return self._telling[late.tobytes()]

    def to_arrays(self) -> Arrays:
        sampled = np.array([self.is_sample], np.uint8)
        return {"cells": self.cells, "weights": self.weights, "means": self.means, "is_sample": sampled}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        weights = stored(arrays, "weights", np.float64, (None,), 1e-9, 1e15)
        means = stored(arrays, "means", np.float64, (len(schema.numeric), None))
        if not (len(weights) and means.shape[1]):
            raise InputError("it holds no training subjects")
        sizes = np.array([*map(len, schema.categorical.values()), *[means.shape[1]] * len(means)])
        cells = stored(arrays, "cells", np.int32, (len(weights), len(sizes)), MISSING, sizes - 1)
        return cls(cells, weights, means, bool(stored(arrays, "is_sample", np.uint8, (1,))[0]))


def hidden(profile: Profile, covariates: Flags) -> Profile:
    """The profile with these covariates not known."""
    nothing = Profile(np.full_like(profile.categories, MISSING), np.full_like(profile.numbers, np.nan))
    return _filled(profile, nothing, covariates)


def _filled(profile: Profile, source: Profile, covariates: Flags) -> Profile:
    count = len(profile.categories)
    return Profile(
        np.where(covariates[:count], source.categories, profile.categories),
        np.where(covariates[count:], source.numbers, profile.numbers),
        np.where(covariates, source.blank, profile.blank),
        tuple(pair for pair in profile.named if not covariates[pair[0]]),
        tuple(group for group in profile.within if not covariates[group.covariate]),
    )


def _thinned(shares: Floats) -> list[tuple[int, float]]:
    order = np.argsort(-shares, kind="stable")
    common, rare = order[:_COMMON_VALUES], order[_COMMON_VALUES:]
    kept, weights = systematic_sample(shares[rare], _SAMPLED_VALUES)
    places, own = np.append(common, rare[kept]), np.append(shares[common], weights)
    return list(zip(places.tolist(), (own / own.sum()).tolist(), strict=True))


def _association(one: Ints, other: Ints, weights: Floats) -> float:
    """Pearson's chi-square for two codes, in standard deviations above its mean under independence."""
    first, pair, _ = distinct_rows(np.column_stack([one, other]))
    rows, columns, total = np.bincount(one, weights), np.bincount(other, weights), weights.sum()
    statistic = total * (np.bincount(pair, weights) ** 2 / rows[one[first]] / columns[other[first]]).sum() - total
    freedom = (len(rows) - 1) * (len(columns) - 1)
    return float((statistic - freedom) / np.sqrt(2 * freedom)) if freedom else 0.0
