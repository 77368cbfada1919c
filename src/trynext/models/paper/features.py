"""Trials as rows for a classifier: covariates, tried flags, their outcomes, and the next treatment."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Schema
from trynext.messages.errors import InputError
from trynext.models.canonical import canonical_order
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, distinct_rows
from trynext.numerics.rates import FEW_SUBJECTS

FeatureRows = NDArray[np.float32]

LARGEST_NUMBER = 1e30  # well within single precision
_MOST_FLAGS = 64  # for one covariate; its rarer categories share the row of zeros
_ORDERS = 5  # random orders that stand in for the steps of unordered data
_MOST_CELLS = 500_000_000  # 2 GB of features
_CELLS_FOR_ORDERS = 5_000_000  # large data get fewer orders, so that they stay quick to train on


@dataclass(frozen=True, eq=False)
class Features:
    """`flags` (f, 2) names the covariate and category of each flag. `treatments` is the order of their columns.

    A covariate of either kind that is often blank has a flag for that, with the category `MISSING`.
    """

    flags: Ints
    treatments: Ints

    def covariates(
        self, categories: NDArray[np.int32], numbers: Floats, unknown: Flags | bool = False, blank: float = np.nan
    ) -> FeatureRows:
        """NaN stands for an unknown value, or a blank without a flag. A number that is flagged blank gets `blank`."""
        cells = np.concatenate([categories, np.where(np.isnan(numbers), MISSING, 0)], axis=-1)
        flagged = np.isin(np.arange(cells.shape[-1]), self.flags[self.flags[:, 1] == MISSING, 0])
        pooled = ((cells == MISSING) & ~flagged) | unknown
        flags = np.where(pooled[..., self.flags[:, 0]], np.nan, cells[..., self.flags[:, 0]] == self.flags[:, 1])
        is_blank = np.isnan(numbers) & ~pooled[..., categories.shape[-1] :]
        numbers = np.where(is_blank, blank, numbers.clip(-LARGEST_NUMBER, LARGEST_NUMBER))
        return np.concatenate([flags, numbers], axis=-1).astype(np.float32)

    def rows(self, covariates: FeatureRows, histories: Histories, following: Ints) -> FeatureRows:
        histories = histories[:, self.treatments]
        parts = [covariates, histories != UNTRIED, histories.clip(min=0), following[:, None] == self.treatments]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def notes(self, schema: Schema) -> list[str]:
        return [
            f"Only the {_MOST_FLAGS} most common values of {name!r} are told apart. The model 'latent' takes more."
            for name, known in schema.categorical.items()
            if len(known) > _MOST_FLAGS
        ]

    def to_arrays(self) -> Arrays:
        return {"flags": self.flags, "treatments": self.treatments}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        count = len(schema.treatments)
        least, most = np.array([0, MISSING]), np.array([len(schema.covariates) - 1, np.inf])
        flags = stored(arrays, "flags", np.int64, (None, 2), least, most)
        return cls(flags, stored(arrays, "treatments", np.int64, (count,), 0, count - 1))


@dataclass(frozen=True, eq=False)
class Trials:
    """The distinct trials of a cohort, with the level that each gave and the number of times that it occurs."""

    features: Features
    rows: FeatureRows
    levels: Ints
    counts: Ints

    @classmethod
    def of(cls, cohort: Cohort, random: np.random.Generator, blank: float = np.nan) -> Self:
        cohort = cohort.as_logged()
        subjects, treatments = canonical_order(cohort, use_steps=True)
        features = Features(_common_categories(cohort), treatments)
        width = len(features.flags) + cohort.numbers.shape[1] + 3 * len(treatments)
        if cohort.results * width > _MOST_CELLS:
            raise InputError(
                f"{cohort.results:,} results with {width:,} features each are too many for a classifier. "
                "Use the model 'latent', or fewer treatments."
            )
        if cohort.steps is None:
            subjects = np.tile(subjects, int(np.clip(_CELLS_FOR_ORDERS // (cohort.results * width), 1, _ORDERS)))
            steps = np.empty((len(subjects), len(treatments)), np.float32)
            steps[:, treatments] = random.random(steps.shape)
        else:
            steps = cohort.steps[subjects].astype(np.float32)

        outcomes = cohort.outcomes[subjects]
        trial, place = np.nonzero(outcomes[:, treatments] != UNTRIED)
        following = treatments[place]
        before = np.where(steps[trial] < steps[trial, following, None], outcomes[trial], UNTRIED)
        levels = outcomes[trial, following].astype(np.int64)
        covariates = features.covariates(cohort.categories, cohort.numbers, blank=blank)
        profile = distinct_rows(covariates.view(np.int32))[1][subjects[trial]]
        first, _, counts = distinct_rows(np.column_stack([profile, place, levels]), before[:, treatments])
        rows = features.rows(covariates[subjects[trial[first]]], before[first], following[first])
        return cls(features, rows, levels[first], counts)


def _common_categories(cohort: Cohort) -> Ints:
    flags = []
    for covariate, codes in enumerate(cohort.categories.T):
        used, counts = np.unique(codes[codes != MISSING], return_counts=True)
        flags += [(covariate, code) for code in used[np.argsort(-counts, kind="stable")[:_MOST_FLAGS]]]
    blanks = np.hstack([cohort.categories == MISSING, np.isnan(cohort.numbers)]).sum(axis=0)
    flags += [(covariate, MISSING) for covariate in np.flatnonzero(blanks >= FEW_SUBJECTS).tolist()]
    return np.array(flags, np.int64).reshape(-1, 2)
