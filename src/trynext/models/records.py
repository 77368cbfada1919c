"""The training subjects as distinct patterns with counts, and what they show with no model at all."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED, Schema, Within
from trynext.messages.errors import InputError
from trynext.models.bins import UNKNOWN
from trynext.models.repeats import ALONE, count_groups, shared_groups, worth
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, distinct_rows

Codes = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Records:
    """`cells` (r, p) holds covariate codes, `outcomes` and `steps` are (r, k), and `counts` (r,) counts subjects.

    `groups` (r,) numbers the groups of several subjects, and `weights` (r,) is what a record is worth in independent
    subjects. Without such groups, they are `ALONE` and the counts.
    """

    cells: Codes
    outcomes: Histories
    steps: NDArray[np.int16] | None
    counts: Ints
    groups: Ints
    weights: Floats

    @classmethod
    def of(cls, cohort: Cohort, cells: Codes) -> Self:
        steps = cohort.steps
        first, pattern, counts = distinct_rows(cells, cohort.outcomes, *([] if steps is None else [steps]))
        groups = shared_groups(cohort.groups, pattern)
        if (groups != ALONE).any():
            first, _, counts = distinct_rows(np.column_stack([pattern, groups]))
        return cls(
            cells[first].astype(np.int32),
            cohort.outcomes[first].astype(np.int8),
            None if steps is None else steps[first].astype(np.int16),
            counts,
            groups[first],
            counts * worth(cohort.outcomes, groups)[0][first],
        )

    def matches(self, cell: Codes, within: Sequence[Within] = ()) -> Flags:
        """Which records share the cell's values. An unknown value matches all, or all `within` its group."""
        known = cell != UNKNOWN
        return np.asarray((self.cells[:, known] == cell[known]).all(axis=1) & self.inside(within))

    def inside(self, within: Sequence[Within]) -> Flags:
        flags = [np.isin(self.cells[:, group.covariate], group.codes) for group in within]
        return np.asarray(np.logical_and.reduce([np.ones(len(self.counts), bool), *flags]))

    def matching(self, cell: Codes, within: Sequence[Within] = ()) -> "Records":
        return self if (cell == UNKNOWN).all() and not within else self.take(self.matches(cell, within))

    def take(self, rows: Flags | Ints) -> "Records":
        return Records(*(None if array is None else array[rows] for array in self._arrays().values()))  # type: ignore[arg-type]

    def having(self, history: Histories) -> "Records":
        """The records with all the results of this history."""
        tried = history != UNTRIED
        return self.take((self.outcomes[:, tried] == history[tried]).all(axis=1)) if tried.any() else self

    def count_groups(self, flags: Flags, keys: NDArray[np.integer] | None = None, size: int = 1) -> Ints:
        """The groups with a flagged record, by key and column of `flags`."""
        keys = np.zeros(len(flags), np.int64) if keys is None else keys
        return count_groups(keys, size, flags, self.groups, self.counts)

    @cached_property
    def support(self) -> int:
        """The number of groups."""
        return int(self.counts[self.groups == ALONE].sum()) + len(np.unique(self.groups[self.groups != ALONE]))

    @cached_property
    def kind_sizes(self) -> Ints:
        """For each record, the number of groups that share its cell."""
        first, kind, _ = distinct_rows(self.cells)
        return np.asarray(self.count_groups(np.ones((len(kind), 1), bool), kind, len(first))[kind, 0])

    def next_trials(self, history: Histories) -> Flags:
        """The results (r, k) that show what follows this history. In a log, they came straight after just that."""
        tried = history != UNTRIED
        alike = (self.outcomes[:, tried] == history[tried]).all(axis=1)
        if self.steps is None:
            return alike[:, None] & (self.outcomes != UNTRIED) & ~tried
        # An implied result took no trial.
        trials = (self.steps[:, tried] != UNTRIED).sum(axis=1, keepdims=True)
        alike &= (self.steps[:, tried] < trials).all(axis=1)
        return np.asarray(alike[:, None] & (self.steps == trials))

    def at_least(self, level: int) -> Ints:
        """For each treatment, the number of results at this level or above."""
        return np.asarray(self._by_level[level:].sum(axis=0))

    @cached_property
    def _by_level(self) -> Ints:
        levels = int(self.outcomes.max(initial=0)) + 1
        counts = [
            np.bincount(column - UNTRIED, self.counts, levels + 1)[1:] for column in self.outcomes.T.astype(np.intp)
        ]
        return np.array(counts, np.int64).T

    @cached_property
    def results(self) -> Ints:
        return self.at_least(0)

    def next_choices(self, history: Histories) -> Ints:
        """How often each treatment came next after just these results."""
        assert self.steps is not None
        return self.counts @ self.next_trials(history)

    def _arrays(self) -> dict[str, NDArray[Any] | None]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_arrays(self) -> Arrays:
        implied = ("groups", "weights") if (self.groups == ALONE).all() else ()
        return {name: array for name, array in self._arrays().items() if array is not None and name not in implied}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema, cell_sizes: list[int]) -> Self:
        counts = stored(arrays, "counts", np.int64, (None,), 1, 2**40)
        if not len(counts):
            raise InputError("it holds no training subjects")
        shape, grouped = (len(counts), len(schema.treatments)), "groups" in arrays
        return cls(
            stored(arrays, "cells", np.int32, (len(counts), len(cell_sizes)), MISSING, np.array(cell_sizes) - 1),
            stored(arrays, "outcomes", np.int8, shape, UNTRIED, len(schema.scale.levels) - 1),
            stored(arrays, "steps", np.int16, shape, UNTRIED, shape[1] - 1) if "steps" in arrays else None,
            counts,
            stored(arrays, "groups", np.int64, shape[:1], ALONE, len(counts)) if grouped else np.full(shape[0], ALONE),
            stored(arrays, "weights", np.float64, shape[:1], 1e-12, counts) if grouped else counts.astype(np.float64),
        )
