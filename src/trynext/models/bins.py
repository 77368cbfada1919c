"""Numeric covariates as bins of about equal size."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, Profile, Schema
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats

# In a subject's cell, a covariate over which to pool. `MISSING` there is a blank, which is a value of its own.
UNKNOWN = -2
# A number's cuts lie between bins of equal size. Finer bins make more cells, which only a large cohort repays.
_FEW_BINS, _MANY_BINS, _SUBJECTS_FOR_MANY_BINS = 16, 32, 5_000


def category_cell(profile: Profile) -> NDArray[np.int32]:
    return np.where(profile.unknown[: len(profile.categories)], UNKNOWN, profile.categories).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Bins:
    """`edges` (numeric covariates, bins − 1) rise and are padded with infinity. A value on an edge falls below it."""

    edges: Floats

    @classmethod
    def of(cls, numbers: Floats, most: int) -> Self:
        edges = np.full((numbers.shape[1], most - 1), np.inf)
        for row, column in zip(edges, numbers.T, strict=True):
            values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
            gaps = np.arange(max(len(values) - 1, 0))
            if len(values) > most:
                wanted = np.arange(1, most) / most * counts.sum()
                gaps = np.unique(np.searchsorted(counts.cumsum(), wanted).clip(max=len(values) - 2))
            row[: len(gaps)] = values[gaps] / 2 + values[gaps + 1] / 2
        return cls(edges)

    @classmethod
    def fine(cls, numbers: Floats) -> Self:
        """The default model's bins."""
        return cls.of(numbers, _FEW_BINS if len(numbers) < _SUBJECTS_FOR_MANY_BINS else _MANY_BINS)

    def sizes(self, schema: Schema) -> list[int]:
        """The number of codes of each covariate, the categorical ones first."""
        return [*map(len, schema.categorical.values()), *(np.isfinite(self.edges).sum(axis=1) + 1).tolist()]

    def cells(self, categories: NDArray[np.int32], numbers: Floats) -> NDArray[np.int32]:
        """The categories followed by the numbers' bins, for one subject or for many."""
        bins = (numbers[..., None] > self.edges).sum(axis=-1)
        return np.concatenate([categories, np.where(np.isnan(numbers), MISSING, bins)], axis=-1).astype(np.int32)

    def cell(self, profile: Profile) -> NDArray[np.int32]:
        return np.where(profile.unknown, UNKNOWN, self.cells(profile.categories, profile.numbers)).astype(np.int32)

    def cells_of(self, cohort: Cohort) -> NDArray[np.int32]:
        """`cell` for every subject."""
        cells = self.cells(cohort.categories, cohort.numbers)
        return cells if cohort.unknown is None else np.where(cohort.unknown & (cells == MISSING), UNKNOWN, cells)

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        return cls(stored(arrays, "edges", np.float64, (len(schema.numeric), None)))
