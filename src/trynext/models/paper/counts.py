"""The paper's count models: `table` (_U) and `smoothed` (_H).

n(h, a, y) counts the trials of a whose earlier results were exactly the set h. In unordered data it counts every
subject who has the results h and a result for a. `table` adds a small uniform prior. `smoothed` adds a prior of mass 4
made of the raw frequencies at each proper subset h′ of h, weighted by exp(−(d−1)²) / 2^(d−1) with d = |h| − |h′|.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.models.bins import Bins
from trynext.models.lattice import Lattice, TableSize
from trynext.models.model import FittedModel
from trynext.models.records import Records
from trynext.models.saved_arrays import Arrays
from trynext.models.stepwise import StepwiseBelief
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.runtime.compiled import LateKernel

# Every bin of every number multiplies the cells that share the subjects, so numbers are cut only into thirds.
_BINS = 3
# The priors of the docstring. The first only keeps a history that nobody had from dividing by 0.
_UNIFORM_PRIOR, _HISTORICAL_MASS = 0.01, 4.0


@dataclass(frozen=True, eq=False)
class TableModel(FittedModel):
    name = "table"
    pools_groups = True
    historical: ClassVar[bool] = False

    bins: Bins
    records: Records
    levels: int

    @classmethod
    def fitted(cls, cohort: Cohort, seed: int) -> Self:
        bins = Bins.of(cohort.numbers, _BINS)
        records = Records.of(cohort.as_logged(), bins.cells(cohort.categories, cohort.numbers))
        return cls(bins, records, len(cohort.schema.scale.levels))

    def belief(self, profile: Profile) -> "_CountBelief":
        return _CountBelief(self.counted_among(profile), self.levels, self.historical)

    def counted_among(self, profile: Profile) -> Records:
        alike = self._alike(profile)
        return alike if len(alike.counts) else self.records

    def key(self, profile: Profile) -> bytes:
        return self.bins.cell(profile).tobytes()

    def _alike(self, profile: Profile) -> Records:
        return self.records.matching(self.bins.cell(profile), profile.within)

    def notes(self, schema: Schema) -> list[str]:
        cuts = [", ".join(f"{edge:.4g}" for edge in edges[np.isfinite(edges)]) for edges in self.bins.edges]
        each = [f"{name} at {at}" for name, at in zip(schema.numeric, cuts, strict=True) if at]
        return [f"The model {self.name!r} cuts numeric covariates into bins: {'; '.join(each)}."] if each else []

    def caveats(self, profile: Profile) -> list[str]:
        subjects = self._alike(profile).support
        if not subjects:
            return ["No training subject has this combination of covariates, so the advice is for the pooled subjects."]
        if subjects < ENOUGH_SUBJECTS and len(profile.numbers):
            few = f"they are under {ENOUGH_SUBJECTS}"
            return [f"The model {self.name!r} learns from the subjects in the same bins alone, and {few}."]
        return []

    def to_arrays(self) -> Arrays:
        return {"edges": self.bins.edges, **self.records.to_arrays()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        bins = Bins.from_arrays(arrays, schema)
        return cls(bins, Records.from_arrays(arrays, schema, bins.sizes(schema)), len(schema.scale.levels))


class SmoothedModel(TableModel):
    name = "smoothed"
    historical = True


class _CountBelief(StepwiseBelief):
    work_per_state = 30

    def __init__(self, records: Records, levels: int, historical: bool) -> None:
        super().__init__(records.outcomes.shape[1], levels)
        self._records, self._historical = records, historical
        steps = records.steps
        order = np.zeros((0, 0)) if steps is None else np.argsort(np.where(steps < 0, self.treatments, steps), axis=1)
        self._order = order.astype(np.int16)

    def predict(self, histories: Histories) -> Floats:
        everything = np.arange(self.treatments)
        rows = [self._estimate(history, everything[:0], everything) for history in histories]
        return np.concatenate(rows) if rows else np.empty((0, self.treatments, self.levels))

    def _conditionals(self, lattice: Lattice) -> Floats:
        return self._estimate(lattice.root, lattice.free, lattice.free)

    def _size(self, lattice: Lattice) -> TableSize:
        return self._count_size(lattice.root, len(lattice.free), len(lattice.free))

    def _count_size(self, root: Histories, free: int, targets: int) -> TableSize:
        states = self.levels**free
        counted = states * 2 ** int((root != UNTRIED).sum()) if self._historical else states
        return TableSize(states, counted * (targets * self.levels * 8 * 6 + 17), counted * self.work_per_state)

    def _estimate(self, root: Histories, free: Ints, targets: Ints) -> Floats:
        """P(outcome of each target) in each state of the lattice from `root`, as (states, targets, m).

        The prior looks back at subsets of the root, so each of its results gets a binary digit above the free ones.
        """
        self._count_size(root, len(free), len(targets)).require_room(self.too_large)
        tried = np.flatnonzero(root != UNTRIED)
        optional = tried if self._historical else tried[:0]
        radices = np.array([self.levels] * len(free) + [2] * len(optional), np.int64)
        strides = np.cumprod(np.append(1, radices))
        # What each result adds to the state's number, or -1 if the result is in no state.
        offsets = np.full((self.treatments, self.levels), -1)
        offsets[free, :-1] = np.outer(strides[: len(free)], np.arange(1, self.levels))
        offsets[tried, root[tried]] = strides[len(free) : -1] if self._historical else 0
        columns = np.full(self.treatments, -1)
        columns[targets] = np.arange(len(targets))

        counts = np.zeros((strides[-1], len(targets), self.levels))
        records, required = self._records, len(tried) - len(optional)
        _count(counts, records.outcomes, self._order, records.weights, offsets, columns, required)
        if records.steps is None:
            for by_result in _by_digit(counts, radices):
                by_result[:, 0] = by_result.sum(axis=1)

        wanted = slice(len(counts) - strides[len(free)], None)
        prior = self._historical_prior(counts, radices)[wanted] if self._historical else _UNIFORM_PRIOR
        return _shares(counts[wanted] + prior, otherwise=1 / self.levels)

    def _historical_prior(self, counts: Floats, radices: Ints) -> Floats:
        prior = _weigh_subsets(_shares(counts, otherwise=0), radices)
        return _HISTORICAL_MASS * _shares(prior, otherwise=0)


def _shares(counts: Floats, otherwise: float) -> Floats:
    totals = (counts @ np.ones(counts.shape[-1]))[..., None]
    return np.divide(counts, totals, out=np.full(counts.shape, float(otherwise)), where=totals > 0)


@LateKernel(steps=lambda counts, outcomes, *_: outcomes.size // 3)
def _count(
    counts: Floats,
    outcomes: Histories,
    order: NDArray[np.int16],
    subjects: Floats,
    offsets: Ints,
    columns: Ints,
    required: int,
) -> None:
    """Count each trial at the state before it, or without an order, at the fullest state that its subject reaches.

    A result with the offset 0 is in every state, and all `required` of them must have come.
    """
    for row in range(len(outcomes)):
        state, found = 0, 0
        if order.size == 0:
            for treatment, level in enumerate(outcomes[row]):
                if level != UNTRIED and offsets[treatment, level] >= 0:
                    state += offsets[treatment, level]
                    found += offsets[treatment, level] == 0
        for step in range(outcomes.shape[1]):
            treatment = order[row, step] if order.size else step
            level = outcomes[row, treatment]
            if level == UNTRIED:
                continue
            if columns[treatment] >= 0 and found == required:
                counts[state, columns[treatment], level] += subjects[row]
            if order.size:
                if offsets[treatment, level] < 0:
                    break
                state += offsets[treatment, level]
                found += offsets[treatment, level] == 0


def _by_digit(table: Floats, radices: Ints) -> Iterator[Floats]:
    """Views of `table` whose middle axis is each digit of the state in turn."""
    for place, radix in enumerate(radices):
        yield table.reshape(radices[place + 1 :].prod(), radix, -1)


def _weigh_subsets(frequencies: Floats, radices: Ints) -> Floats:
    """The weighted sum over proper subsets, one distance d at a time.

    The sum over the subsets at distance d is the sum, over the results dropped, of that at d − 1, divided by d.
    """
    total = np.zeros_like(frequencies)
    for distance in range(1, len(radices) + 1):
        nearer, frequencies = frequencies, np.zeros_like(frequencies)
        for sums, parts in zip(_by_digit(frequencies, radices), _by_digit(nearer, radices), strict=True):
            sums[:, 1:] += parts[:, :1]
        frequencies /= distance
        total += np.exp(-((distance - 1.0) ** 2)) / 2.0 ** (distance - 1) * frequencies
    return total
