"""Beliefs about measurements, which are known only through draws.

A history is a row of floats, oriented so that higher is better, with NaN for untried.
"""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from trynext.models.belief import Belief, Goal
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes

# A treatment that is taken to fail keeps this share of its promise, so that the model still orders such treatments.
LEAST_KEPT = 0.01


class DrawnForecast(NamedTuple):
    """A `Forecast` from the means of draws."""

    outcomes: Floats
    better: Floats
    gains: Floats
    costs: Floats
    rho: Floats

    def take(self, rows: Flags | Ints) -> "DrawnForecast":
        return DrawnForecast(*(figures[rows] for figures in self))

    def keeping(self, shares: Floats, parts: Ints) -> "DrawnForecast":
        """With each treatment's gain left for only these shares (..., k) of the subjects.

        A combination has its whole gain where all its parts do, and at least one part's where only that does.
        """
        each = np.maximum(shares, LEAST_KEPT)[..., parts]
        every = each.prod(axis=-1, where=np.diff(parts, prepend=-1) != 0)
        alone = ((each - every[..., None]) * self.gains[:, parts]).max(axis=-1)
        return self._replace(gains=every * self.gains + alone)


Caution = Callable[[DrawnForecast, Floats, Goal], DrawnForecast]


class SampledBelief(Belief):
    """`lowest` is the worst outcome of the training subjects, which each treatment gives for its `failing` share.

    `caution` moves a forecast to the ends of what the data allow.
    """

    tabulates = False
    nothing = -np.inf
    estimate: "SampledBelief | None"

    def __init__(self, treatments: int, lowest: float) -> None:
        super().__init__(treatments)
        self.lowest, self.failing = lowest, np.zeros(treatments)
        self.caution: Caution | None = None

    @abstractmethod
    def weighted_draws(self, history: Floats) -> tuple[Floats, Floats]:
        """The model's own draws (draws, k) after one history (k,), and their weights, which sum to 1."""

    @abstractmethod
    def _expectations(self, histories: Floats, goal: Goal) -> DrawnForecast:
        """The model's own forecast."""

    @property
    def start(self) -> Floats:
        return np.full(self.treatments, np.nan)

    def forecast(self, histories: Floats, goal: Goal) -> DrawnForecast:
        found = self._expectations(histories, goal)
        if self.failing.any():
            found = found.keeping(1 - self.failing, goal.parts)._replace(better=found.better * (1 - self.failing))
        return self.caution(found, histories, goal) if self.caution else found

    def draws(self, histories: Floats, count: int, random: np.random.Generator) -> Floats:
        uniforms, found = random.random((len(histories), count)), np.empty((len(histories), count, self.treatments))
        for row in np.lexsort(np.nan_to_num(histories).T).tolist():
            values, weights = self.weighted_draws(histories[row])
            totals = weights.cumsum()
            found[row] = values[np.searchsorted(totals, uniforms[row] * totals[-1])]
        if self.failing.any():
            found[(random.random(found.shape) < self.failing) & np.isnan(histories)[:, None]] = self.lowest
        return found

    def even_draws(self, history: Floats, count: int) -> Floats:
        """So many of the model's own draws, of equal weight and in random order, with less noise than `draws`."""
        (draws, weights), random = self.weighted_draws(history), np.random.default_rng(0)
        # Even steps through Sobol's points in their own order would find only one corner of them.
        order = random.permutation(len(weights))
        totals = weights[order].cumsum()
        return np.asarray(draws[order[np.searchsorted(totals, (random.permutation(count) + 0.5) / count * totals[-1])]])

    def failing_for(self, shares: Floats) -> Self:
        belief = copy(self)
        belief.failing = 1 - (1 - self.failing) * (1 - shares)
        return belief

    def marks(self, best: Outcomes, goal: Goal) -> Floats:
        return marks_above(best, goal.epsilon)

    def good_enough(self, goal: Goal) -> float:
        return np.inf

    def worth(self, outcomes: Outcomes, goal: Goal) -> Floats:
        return outcomes


def marks_above(best: Floats, epsilon: float) -> Floats:
    """0.3 does not top 0.1 by more than 0.2, whatever the rounding."""
    return np.asarray(best + epsilon + 1e-12 * (abs(best).clip(max=1e300) + epsilon))


def best_of_parts(draws: Outcomes, parts: Ints, weights: Outcomes) -> Floats:
    """The mean (..., actions) of each action's best part, over draws (..., k, draws) with these weights."""
    treatments = draws.shape[-2]
    # A batch of combinations takes about as much memory as the draws do.
    batches = (parts[start : start + treatments] for start in range(treatments, len(parts), treatments))
    return np.concatenate([draws @ weights, *(draws[..., own, :].max(axis=-2) @ weights for own in batches)], axis=-1)
