"""What the model expects of one subject's measurements."""

from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np

from trynext.models.belief import Goal
from trynext.models.measured.expert import Expert, Sampler, Subject
from trynext.models.sampled import DrawnForecast, SampledBelief, best_of_parts, marks_above
from trynext.numerics.arrays import Floats, Ints, systematic_sample
from trynext.runtime.memo import Memo

# Costs are slow to look up, so they are averaged over a sample of about this many outcomes.
_PRICED_CELLS, _FEWEST_PRICED = 3000, 64


class MeasuredBelief(SampledBelief):
    """The forecast for one history does not depend on the others.

    `forecasts` are those of all of a model's beliefs, since plans that differ in δ or a price meet the same histories.
    """

    def __init__(
        self, experts: Sequence[Expert], subject: Subject, treatments: int, lowest: float, forecasts: Memo[Floats]
    ) -> None:
        super().__init__(treatments, lowest)
        self._experts, self._subject, self._forecasts = experts, subject, forecasts
        self._samplers: list[Sampler] = []
        self._latest = Memo[list[tuple[Floats, Floats]]](1)

    def weighted_draws(self, history: Floats) -> tuple[Floats, Floats]:
        values, weights = (np.concatenate(each, axis=-1) for each in zip(*self._by_expert(history), strict=True))
        return np.where(np.isnan(history), values.T, history), weights

    def _expectations(self, histories: Floats, goal: Goal) -> DrawnForecast:
        costs = goal.result_costs.by_outcome.tobytes() if goal.result_costs else None
        question = self._subject.key, goal.allowed.tobytes(), goal.epsilon, hash((goal.parts.tobytes(), costs))
        floors = (goal.best(histories) == self.nothing) & self._may_fail
        keys: list[Hashable] = [(question, row.tobytes(), floor) for row, floor in zip(histories, floors, strict=True)]
        found = self._forecasts.each(keys, lambda rows: [self._means(histories[row], goal) for row in rows])
        ends = np.cumsum([self.treatments, self.treatments, len(goal.parts), self.treatments])
        *figures, rho = np.split(np.reshape(found, (len(histories), ends[-1] + 1)), ends, axis=1)
        return DrawnForecast(*figures, rho[:, 0])  # type: ignore[call-arg]

    @property
    def _may_fail(self) -> bool:
        """The first gain then counts from `lowest`. Otherwise it counts from the subject's own worst outcome."""
        return bool(self.caution or self.failing.any())

    def _means(self, history: Floats, goal: Goal) -> Floats:
        """The figures of a `DrawnForecast`, side by side."""
        best, is_open, untried = goal.best(history), goal.open(history), np.isnan(history)
        mark, floor = marks_above(best, goal.epsilon), best if best > self.nothing else self.lowest
        (mean, better, costs), gains, rho = np.zeros((3, self.treatments)), np.zeros(len(goal.parts)), np.zeros(1)
        for values, weights in self._by_expert(history):
            tops = values > mark
            if best == self.nothing and not self._may_fail:
                floor = values[goal.allowed].min(axis=0)
            mean, better, rho = mean + values @ weights, better + tops @ weights, rho + tops[is_open].any(0) @ weights
            gains += best_of_parts(np.maximum(values - floor, 0), goal.parts, weights)
            if goal.result_costs:
                order = _shuffled(len(weights))
                priced, shares = systematic_sample(weights[order], max(_PRICED_CELLS // len(values), _FEWEST_PRICED))
                costs += shares @ goal.result_costs.at(values[:, order[priced]].T)
        return np.concatenate([np.where(untried, mean, history), better.clip(0, 1), gains, costs, rho.clip(0, 1)])

    def _by_expert(self, history: Floats) -> list[tuple[Floats, Floats]]:
        """Each expert's draws (k, draws) and their weights. Advice asks several things about one history."""

        def drawn() -> list[tuple[Floats, Floats]]:
            self._samplers[:] = self._samplers or [expert.sampler(self._subject) for expert in self._experts]
            each = zip(self._experts, (sampler(history) for sampler in self._samplers), strict=True)
            return [(values, expert.shares @ weights) for expert, (values, weights) in each]

        return self._latest.get(history.tobytes(), drawn)


@cache
def _shuffled(count: int) -> Ints:
    """Even steps through Sobol's points in their own order would find only one corner of them."""
    return np.random.default_rng(0).permutation(count)
