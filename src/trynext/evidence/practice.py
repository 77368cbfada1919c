"""What the baselines go by: the training subjects' own success rates, outcomes and next choices."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from trynext.data.schema import MISSING, UNTRIED, Profile, Schema, Within
from trynext.evidence.examples import Examples, Sample
from trynext.models.bins import UNKNOWN
from trynext.models.model import FittedModel
from trynext.models.records import Codes, Records
from trynext.models.sampled import best_of_parts
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, Outcomes
from trynext.runtime.memo import Memo


@dataclass(frozen=True, eq=False)
class Practice:
    """What was done and seen for subjects in one cell, with all subjects to fall back on.

    A treatment that is tested only for some of those who are pooled counts as `failing` for this share (k,) of them.
    `known` has the examples of the cells that one fit has met.
    """

    schema: Schema
    everyone: Records
    cell: Codes
    within: tuple[Within, ...]
    failing: Floats | None
    known: Memo[Examples] = field(repr=False)
    ranks_by: ClassVar[str] = "observed success"

    @cached_property
    def alike(self) -> Records:
        return self.everyone.matching(self.cell, self.within)

    @property
    def examples(self) -> Examples:
        """Such subjects with their gaps filled in, and shrunk toward all subjects."""
        examples = self._examples_in(self.cell, self.within)
        return examples if self.failing is None else examples.failing_for(self.failing, self._worst)

    @property
    def _worst(self) -> float:
        return self.schema.scale.values[0]

    def _examples_in(self, cell: Codes, within: tuple[Within, ...] = ()) -> Examples:
        return self.known.get((cell.tobytes(), within), lambda: self._filled(cell, within))

    def _filled(self, cell: Codes, within: tuple[Within, ...]) -> Examples:
        records, values = self.everyone.matching(cell, within), np.array(self.schema.scale.values)
        if records is self.everyone:
            return Examples.of_levels(records.outcomes, records.counts, values)
        pooled = self._examples_in(np.full_like(cell, UNKNOWN))
        if not len(records.counts):
            return pooled
        return Examples.of_levels(records.outcomes, records.counts, values, pooled).toward(
            pooled, records.weights.sum()
        )

    def merits(self, good_enough: float, parts: Ints) -> Floats:
        """For each row of treatments: of the subjects with all its results, the share with one that is good enough.

        The overall share counts as one more subject. For a combination, that is the share of its best part, which
        it never falls under: in a log, those who had both parts are mostly those whom the first failed.
        """
        level = int(good_enough)
        overall = self.everyone.at_least(level) / np.maximum(self.everyone.results, 1)
        alone = (self.alike.at_least(level) + overall) / (self.alike.results + 1)
        rates, outcomes, counts = alone[parts].max(axis=1), self.alike.outcomes, self.alike.counts
        for row in np.flatnonzero((parts[:, 0] != parts[:, -1]) & (self.alike.results[parts] > 0).all(axis=1)):
            own = outcomes[:, parts[row]]
            tested = counts * (own.min(axis=1) != UNTRIED)
            rates[row] = max((tested @ (own.max(axis=1) >= level) + rates[row]) / (tested.sum() + 1), rates[row])
        if self.failing is None:
            return np.asarray(rates)
        # Where a part fails so, the best of the others is left.
        failing = self.failing[parts].max(axis=1, keepdims=True)
        return np.asarray(rates * (1 - failing[:, 0]) + (alone[parts] * (failing - self.failing[parts])).max(axis=1))

    def next_choice_ranks(self, history: Histories) -> NDArray[Any]:
        """Ranks by how often a treatment came next in the cell, then among all subjects, then by its use overall."""
        uses = self.everyone.results, self.alike.results
        order = np.lexsort(
            (-np.arange(len(history)), *uses, self.everyone.next_choices(history), self.alike.next_choices(history))
        )
        return np.argsort(order)


@dataclass(frozen=True, eq=False)
class MeasuredPractice(Practice):
    """The records hold only the scale's coarse ranges, and the `sample` has the measurements."""

    sample: Sample
    model: FittedModel
    ranks_by = "mean outcome"

    @property
    def _worst(self) -> float:
        return 0

    def _filled(self, cell: Codes, within: tuple[Within, ...]) -> Examples:
        rows, pooled = self.sample.matches(cell), np.full_like(cell, UNKNOWN)
        if not rows.any():
            return self._examples_in(pooled)
        numbers = np.full(len(self.schema.numeric), np.nan)
        blank = np.append(cell == MISSING, np.zeros(len(numbers), bool))
        profile = Profile(np.where(cell == UNKNOWN, MISSING, cell).astype(np.int32), numbers, blank)
        found = self.sample.examples(rows, self.model.belief(profile))
        if rows.all():
            return found
        return found.toward(self._examples_in(pooled), min(rows.sum(), self.everyone.matching(cell).weights.sum()))

    def merits(self, good_enough: float, parts: Ints) -> Floats:
        """No measurement is good enough, so the mean of the best part's stands in."""
        examples = self.examples
        return best_of_parts(examples.values.T.astype(np.float64), parts, examples.weights)

    def next_choice_ranks(self, history: Outcomes) -> Floats:
        """No result is the best there is, so the search ends where most logged ones did."""
        bands = self.schema.scale.levels_of(history)
        if bands.max() != UNTRIED and self._usually_ends[bands.max()]:
            return np.full(len(history), -np.inf)
        return super().next_choice_ranks(bands)

    @cached_property
    def _usually_ends(self) -> Flags:
        """For each range: whether most logged trials that left the best result in it were the subject's last."""
        records, size = self.everyone, len(self.schema.scale.levels)
        assert records.steps is not None
        order = np.argsort(np.where(records.steps == UNTRIED, np.inf, records.steps), axis=1)
        results = np.take_along_axis(records.outcomes, order, axis=1)
        rows, steps = np.nonzero(results[:, :-1] != UNTRIED)
        best, counts = np.maximum.accumulate(results, axis=1)[rows, steps], records.counts[rows]
        ended = np.bincount(best, counts * (results[rows, steps + 1] == UNTRIED), size)
        return np.asarray(2 * ended > np.bincount(best, counts, size))
