"""The training subjects as distinct patterns with counts, and what they show with no model at all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.arrays import Flags, Floats, Histories, Ints, distinct_rows
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Schema
from trynext.errors import InputError
from trynext.models.model import Arrays, stored

Codes = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Records:
    """`cells` (r, p) holds covariate codes, `outcomes` and `steps` are (r, k), and `counts` (r,) counts subjects."""

    cells: Codes
    outcomes: Histories
    steps: NDArray[np.int16] | None
    counts: Ints

    @classmethod
    def of(cls, cohort: Cohort, cells: Codes) -> Self:
        steps = cohort.steps
        first, _, counts = distinct_rows(cells, cohort.outcomes, *([] if steps is None else [steps]))
        return cls(
            cells[first].astype(np.int32),
            cohort.outcomes[first].astype(np.int8),
            None if steps is None else steps[first].astype(np.int16),
            counts,
        )

    def matching(self, cell: Codes) -> "Records":
        """The records that share the cell's values. A missing value matches all."""
        known = cell != MISSING
        return self.take((self.cells[:, known] == cell[known]).all(axis=1)) if known.any() else self

    def take(self, rows: Flags) -> "Records":
        steps = None if self.steps is None else self.steps[rows]
        return Records(self.cells[rows], self.outcomes[rows], steps, self.counts[rows])

    def support(self, history: Histories) -> int:
        """The number of subjects who have all the results of this history."""
        tried = history != UNTRIED
        return int(self.counts[(self.outcomes[:, tried] == history[tried]).all(axis=1)].sum())

    def at_least(self, level: int) -> Ints:
        """For each treatment, the number of results at this level or above."""
        return np.array([self.counts[column >= level].sum() for column in self.outcomes.T])

    @cached_property
    def results(self) -> Ints:
        return self.at_least(0)

    def next_choices(self, history: Histories) -> Ints:
        """How often each treatment came next after just these results."""
        assert self.steps is not None
        tried = history != UNTRIED
        done = tried.sum()
        rows = ((self.outcomes[:, tried] == history[tried]) & (self.steps[:, tried] < done)).all(axis=1)
        return self.counts[rows] @ (self.steps[rows] == done)

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"cells": self.cells, "outcomes": self.outcomes, "counts": self.counts}
        return arrays if self.steps is None else {**arrays, "steps": self.steps}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema, cell_sizes: list[int]) -> Self:
        counts = stored(arrays, "counts", np.int64, (None,), 1, 2**40)
        if not len(counts):
            raise InputError("it holds no training subjects")
        shape = (len(counts), len(schema.treatments))
        return cls(
            stored(arrays, "cells", np.int32, (len(counts), len(cell_sizes)), MISSING, np.array(cell_sizes) - 1),
            stored(arrays, "outcomes", np.int8, shape, UNTRIED, len(schema.scale.levels) - 1),
            stored(arrays, "steps", np.int16, shape, UNTRIED, shape[1] - 1) if "steps" in arrays else None,
            counts,
        )


@dataclass(frozen=True, eq=False)
class Practice:
    """What was done and seen for subjects in one cell, with all subjects to fall back on."""

    everyone: Records
    cell: Codes

    @cached_property
    def alike(self) -> Records:
        return self.everyone.matching(self.cell)

    def success_rates(self, level: int) -> Floats:
        """The share of results at this level or above. The overall share counts as one more result."""
        overall = self.everyone.at_least(level) / np.maximum(self.everyone.results, 1)
        return (self.alike.at_least(level) + overall) / (self.alike.results + 1)

    def next_choice_ranks(self, history: Histories) -> Ints:
        """Ranks by how often a treatment came next in the cell, then among all subjects, then by its use overall."""
        uses = self.everyone.results, self.alike.results
        order = np.lexsort(
            (-np.arange(len(history)), *uses, self.everyone.next_choices(history), self.alike.next_choices(history))
        )
        return np.argsort(order)
