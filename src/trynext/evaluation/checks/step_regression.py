"""What the trials at one step of a log lead us to expect of each treatment, for the test of drift.

The regression is linear and all but unpenalised. Shrinkage would leave part of a covariate's effect behind, and a
prescriber who chooses by that covariate would then look like drift.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trynext.data.schema import MISSING
from trynext.numerics.arrays import Floats, Histories, Ints, distinct_rows, members

_MOST_INDICATORS = 80
_LEAST_CELL_TRIALS = 4  # on average, for each cell and treatment
_RIDGE = 0.1


class Regressors(NamedTuple):
    """Each subject's cell of categorical covariates, which has effects of its own, and further features."""

    cells: Ints
    features: Floats

    @classmethod
    def of(cls, categories: np.ndarray, numbers: Floats, earlier: Histories) -> "Regressors":
        """Covariates that would make the cells too small join the earlier results as indicators."""
        subjects, treatments = earlier.shape
        cells, coded = np.zeros(subjects, np.int64), [earlier.max(axis=1), *earlier.T]
        for place, codes in enumerate(sorted(categories.T, key=lambda codes: -len(np.unique(codes)))):
            _, finer, sizes = distinct_rows(cells[:, None], codes[:, None])
            if not place or len(sizes) * treatments * _LEAST_CELL_TRIALS <= subjects:
                cells = finer
            else:
                coded.append(codes)
        columns = [*_commonest_indicators(coded), *(column for values in numbers.T for column in _bent_line(values))]
        return cls(cells, np.array(columns, np.float64).reshape(-1, subjects).T)

    def take(self, rows: Ints) -> "Regressors":
        return Regressors(self.cells[rows], self.features[rows])


def _commonest_indicators(coded: list[np.ndarray]) -> list[np.ndarray]:
    common = [
        (-count, place, code)
        for place, codes in enumerate(coded)
        for code, count in enumerate(np.bincount(codes[codes != MISSING]))
        if count
    ]
    return [coded[place] == code for _, place, code in sorted(common)[:_MOST_INDICATORS]]


def _bent_line(values: Floats) -> list[np.ndarray]:
    known = ~np.isnan(values)
    rank = np.where(known, np.searchsorted(np.sort(values), values) / max(known.sum(), 1), 0.5)
    return [rank, np.abs(rank - 0.5), ~known]


class _Fit:
    """One treatment's regression, within cells."""

    def __init__(self, design: Regressors, targets: Floats, cells: int) -> None:
        self.design, self.sizes = design, np.bincount(design.cells, minlength=cells)
        self.feature_means, self.target_means = self._means(design.features), self._means(targets)
        centred = self.centred(design)
        self.inverse = np.linalg.inv(centred.T @ centred + _RIDGE * np.eye(centred.shape[1]))
        self.slopes = self.inverse @ (centred.T @ targets)

    def centred(self, design: Regressors) -> Floats:
        return design.features - self.feature_means[design.cells]

    def _means(self, values: Floats) -> Floats:
        sums = np.zeros((len(self.sizes), values.shape[1]))
        np.add.at(sums, self.design.cells, values)
        return sums / np.maximum(self.sizes, 1)[:, None]


class StepRegression:
    """For each treatment, a regression of `targets` (trials, levels) on the design."""

    def __init__(self, design: Regressors, treatments: Ints, targets: Floats) -> None:
        self._design, self._targets, self._rows = design, targets, dict(_by_treatment(treatments))

    def predict(self, design: Regressors, treatments: Ints) -> tuple[Floats, Floats]:
        """The expected targets, and the leverage: a prediction's variance over a trial's, 1 or more without data."""
        expected, leverage = np.zeros((len(treatments), self._targets.shape[1])), np.ones(len(treatments))
        for rows, _, fit in self._fits(treatments):
            cells, centred = design.cells[rows], fit.centred(design.take(rows))
            expected[rows] = fit.target_means[cells] + centred @ fit.slopes
            leverage[rows] = 1 / np.maximum(fit.sizes[cells], 1) + (centred @ fit.inverse * centred).sum(axis=1)
        return expected, leverage

    def pull(self, design: Regressors, treatments: Ints, weights: Floats) -> Floats:
        """How far each fitted trial's target moves the weighted sum of these predictions."""
        pull = np.zeros(len(self._targets))
        for rows, fitted, fit in self._fits(treatments):
            by_cell = np.bincount(design.cells[rows], weights[rows], len(fit.sizes)) / np.maximum(fit.sizes, 1)
            by_feature = fit.inverse @ (weights[rows] @ fit.centred(design.take(rows)))
            pull[fitted] = by_cell[fit.design.cells] + fit.centred(fit.design) @ by_feature
        return pull

    def _fits(self, treatments: Ints) -> Iterator[tuple[Ints, Ints, _Fit]]:
        """One at a time, since hundreds of treatments by thousands of cells would not fit in memory."""
        cells = int(self._design.cells.max()) + 1
        for treatment, rows in _by_treatment(treatments):
            if (fitted := self._rows.get(treatment)) is not None:
                yield rows, fitted, _Fit(self._design.take(fitted), self._targets[fitted], cells)


def _by_treatment(treatments: Ints) -> Iterator[tuple[int, Ints]]:
    return ((treatment, rows) for treatment, rows in enumerate(members(treatments)) if len(rows))
