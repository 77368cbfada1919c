"""What the baselines go by where the outcomes are measurements."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trynext.data.scale import Scale
from trynext.data.schema import UNTRIED
from trynext.models.examples import Examples
from trynext.models.records import Practice
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes


@dataclass(frozen=True, eq=False)
class MeasuredPractice(Practice):
    """The records hold the scale's coarse ranges. `find_examples` gives the measurements of such subjects."""

    scale: Scale
    find_examples: Callable[[], Examples]

    def examples(self, values: Floats) -> Examples:
        examples = self.find_examples()
        return examples if self.failing is None else examples.failing_for(self.failing, worst=0)

    def success_rates(self, level: int, parts: Ints) -> Floats:
        """No measurement counts as a success, so the mean outcomes stand in."""
        examples = self.examples(np.zeros(0))
        return np.asarray(examples.weights @ examples.values)

    def next_choice_ranks(self, history: Outcomes) -> Floats:
        """No result is the best there is, so the search ends where most logged ones did."""
        bands = self.scale.bands(history * self.scale.sign)
        if bands.max() != UNTRIED and self._usually_ends[bands.max()]:
            return np.full(len(history), -np.inf)
        return super().next_choice_ranks(bands)

    @cached_property
    def _usually_ends(self) -> Flags:
        """For each range: whether most logged trials that left the best result in it were the subject's last."""
        records, size = self.everyone, len(self.scale.levels)
        assert records.steps is not None
        order = np.argsort(np.where(records.steps == UNTRIED, np.inf, records.steps), axis=1)
        results = np.take_along_axis(records.outcomes, order, axis=1)
        rows, steps = np.nonzero(results[:, :-1] != UNTRIED)
        best, counts = np.maximum.accumulate(results, axis=1)[rows, steps], records.counts[rows]
        ended = np.bincount(best, counts * (results[rows, steps + 1] == UNTRIED), size)
        return np.asarray(2 * ended > np.bincount(best, counts, size))
