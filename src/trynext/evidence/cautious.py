"""Beliefs that take no more from a model than the data support.

A cautious belief gives the low end for choosing a treatment, and the high end for ρ. So a plan leaves the logged
practice only where the data show a gain, as in safe policy improvement (Laroche et al., 2019), and never stops for want
of data.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from trynext.data.scale import Scale
from trynext.data.schema import UNTRIED
from trynext.evidence.positivity import Condition, Violation, shares_inside
from trynext.models.belief import Belief, Goal
from trynext.models.levels import LevelBelief, lowered, raised
from trynext.models.mixture import Mixture
from trynext.models.sampled import LEAST_KEPT, DrawnForecast, SampledBelief
from trynext.models.stepwise import Adjusted, StepwiseBelief
from trynext.numerics.arrays import Flags, Floats, Histories, Ints
from trynext.numerics.rates import FEW_SUBJECTS

# Splitting may add this many components to a mixture, and fewer past 12 treatments, where each is more work.
_MOST_ADDED, _MOST_ADDED_CHANCES = 2500, 30_000
# A level that a piece rules out keeps this factor, so that every history has an answer. It counts as undivided.
_RULED_OUT, _UNDIVIDED = 1e-15, 1e-9

# Any chance under a mixture: it takes that, and the classes' weights (n, C), to n figures of one shape.
Figure = Callable[[Mixture, Floats], Floats]


class Bounds(NamedTuple):
    """A figure as the model has it, with a low and a high end. Each may be an array."""

    estimate: Floats
    low: Floats
    high: Floats

    @classmethod
    def spanning(cls, estimate: Floats, *others: Floats) -> "Bounds":
        return cls(estimate, np.min([estimate, *others], axis=0), np.max([estimate, *others], axis=0))


class CautiousMixture(Mixture):
    """Its components are at the low end, and its optimistic at the high end."""

    @cached_property
    def ends(self) -> tuple[Mixture, Mixture]:
        return Mixture(self.weights, self.components), Mixture(self.weights, self.optimistic)


def cautious(belief: Belief, violations: Sequence[Violation], scale: Scale, highest: float) -> Belief:
    """`highest` is the best outcome of the training subjects."""
    careful: Belief
    if violations and isinstance(belief, Mixture):
        careful = split(belief, violations)
    elif violations and isinstance(belief, StepwiseBelief):
        careful = Adjusted(belief, partial(_stepwise_ends, violations))
    elif violations and isinstance(belief, SampledBelief):
        careful = copy(belief)
        careful.caution = partial(_sampled_ends, belief, violations, scale, highest)
    else:
        return belief
    careful.estimate = belief
    return careful


def figure_bounds(belief: Mixture, history: Histories, figure: Figure) -> Bounds:
    """A tried treatment may have been in a violation too, so what its result says of the others also has two ends."""
    estimate, ends = belief.estimate or belief, belief.ends if isinstance(belief, CautiousMixture) else ()
    assert isinstance(estimate, Mixture)
    corners = (figure(end, seen.posterior(history[None]))[0] for seen in ends for end in ends)
    return Bounds.spanning(figure(estimate, estimate.posterior(history[None]))[0], *corners)


def level_bounds(belief: LevelBelief, history: Histories) -> Bounds:
    """Each treatment's chances (k, m) of the levels."""
    if isinstance(belief, Mixture):
        return figure_bounds(belief, history, Mixture.outcomes)
    ends = belief.both_ends(history[None]) if isinstance(belief, Adjusted) and belief.estimate else []
    return Bounds.spanning((belief.estimate or belief).predict(history[None])[0], *(end[0] for end in ends))


def mean_bounds(
    belief: SampledBelief, violations: Sequence[Violation], history: Floats, scale: Scale, highest: float
) -> tuple[Bounds, Floats]:
    """Each treatment's expected measurement (k,), and the standard deviation of its outcomes."""
    draws, weights = belief.weighted_draws(history)
    mean, shifts = weights @ draws, np.zeros((2, len(history)))
    deviations = np.sqrt(weights @ (draws - mean) ** 2)
    for violation, inside in zip(violations, shares_inside(violations, scale.levels_of(history[None])), strict=True):
        most, room = (
            violation.shift(deviations[violation.treatment]),
            np.array([belief.lowest, highest]) - mean[violation.treatment],
        )
        shifts[:, violation.treatment] += violation.share * inside * room.clip(-most, most)
    return Bounds(mean, *(mean + shifts)), deviations


def split(mixture: Mixture, violations: Sequence[Violation]) -> CautiousMixture:
    """The mixture at both ends.

    A violation's conditions tie a treatment's outcome to those of others, which one component cannot do. So each is
    split by the levels of those others, until it lies wholly inside or outside every violation. Past a budget, a piece
    stays whole and counts as lying inside for its share. Either way, a treatment without a violation keeps its chances
    exactly.
    """
    parts = _Parts.of(mixture, violations)
    low = mixture.components[:, :, parts.origin]
    for treatment, chances in parts.chances.items():
        low[treatment] = chances
    high, reach, left = low.copy(), dict[int, Floats](), dict[tuple[int, int], Floats]()
    for violation in violations:
        outside = left.setdefault((violation.stratum, violation.treatment), np.ones(len(parts.origin)))
        inside = parts.inside(violation.conditions) * outside
        outside -= inside
        chance = float(np.average(low[violation.treatment, -1], weights=parts.weights * inside + 1e-300))
        reach[violation.treatment] = reach.get(violation.treatment, 0) + np.outer(violation.reach(chance), inside)
    for treatment, (down, up) in reach.items():
        high[treatment] = raised(low[treatment], np.minimum(up, 1))
        low[treatment] = lowered(low[treatment], np.minimum(down, 1 - LEAST_KEPT))
    return CautiousMixture(parts.weights, low, mixture.draw[parts.origin], high)


@dataclass
class _Parts:
    """Pieces of a mixture's components. `chances` (m, pieces) are those of each treatment that a condition names."""

    origin: Ints
    weights: Floats
    chances: dict[int, Floats]

    @classmethod
    def of(cls, mixture: Mixture, violations: Sequence[Violation]) -> "_Parts":
        count, named = (
            len(mixture.weights),
            [condition for violation in violations for condition in violation.conditions],
        )
        chances = {treatment: mixture.components[treatment] for treatment, _, _ in named}
        parts = cls(np.arange(count), mixture.weights, chances)
        most = min(_MOST_ADDED, _MOST_ADDED_CHANCES // mixture.treatments)
        waiting = {(treatment, levels.tobytes()) for treatment, levels, _ in named}
        for place, violation in enumerate(violations):
            earlier = [
                one
                for one in violations[:place]
                if (one.stratum, one.treatment) == (violation.stratum, violation.treatment)
            ]
            for end, (treatment, levels, _) in enumerate(violation.conditions):
                concerned = parts.inside(violation.conditions[:end])
                for other in earlier:
                    concerned *= 1 - parts.inside(other.conditions)
                budget = (count + most - len(parts.origin)) // max(len(waiting), 1)
                parts._split(treatment, levels, concerned, budget)
                waiting.discard((treatment, levels.tobytes()))
        return parts

    def inside(self, conditions: Sequence[Condition]) -> Floats:
        """The share of each piece that meets the conditions."""
        inside = np.ones(len(self.origin))
        for treatment, levels, _ in conditions:
            inside *= self.chances[treatment][levels].sum(axis=0).clip(0, 1)
        return inside

    def _split(self, treatment: int, levels: Flags, concerned: Floats, most: int) -> None:
        """The pieces that the condition divides most evenly go first, and the heavy ones."""
        met = self.chances[treatment][levels].sum(axis=0)
        doubt = concerned * met * (1 - met)
        pieces = np.argsort(-doubt * np.sqrt(self.weights), kind="stable")[:most]
        pieces, count = pieces[doubt[pieces] > _UNDIVIDED], len(self.origin)
        kept = np.append(np.arange(count), pieces)
        self.origin, self.weights = self.origin[kept], self.weights[kept]
        self.chances = {place: chances[:, kept] for place, chances in self.chances.items()}
        for rows, side in ((pieces, ~levels), (np.arange(count, len(kept)), levels)):
            own = self.chances[treatment][:, rows] * np.where(side, 1, _RULED_OUT)[:, None]
            self.weights[rows] *= own.sum(axis=0)
            self.chances[treatment][:, rows] = own / own.sum(axis=0)


def _stepwise_ends(
    violations: Sequence[Violation], chances: Floats, histories: Histories, treatments: Ints, allowed: Flags
) -> tuple[Floats, Floats]:
    """Such a model has no joint distribution to split, so the raw rates say who lies in a violation.

    If a violation has next to no results, the model's own figure may be just its prior. So the raw rate gets ends too.
    """
    down, up = np.zeros((2, *chances.shape[1:]))
    least, most = chances[-1].copy(), chances[-1].copy()
    for violation, share in zip(violations, shares_inside(violations, histories), strict=True):
        column = np.flatnonzero(treatments == violation.treatment)
        fall, rise = violation.reach(0.5)
        down[:, column] += (share * fall)[:, None]
        if violation.evidence < FEW_SUBJECTS:
            cells = np.ix_(share > 0, column)
            least[cells], most[cells] = (
                np.minimum(least[cells], violation.rate),
                np.maximum(most[cells], violation.rate),
            )
        for treatment, levels, _ in violation.conditions:
            # If an open treatment must be at the top for the violation to apply, ρ counts those subjects already.
            if allowed[treatment] and not levels[:-1].any():
                share = share * (histories[:, treatment] != UNTRIED)
        up[:, column] += (share * rise)[:, None]
    down, up = np.minimum(down, 1 - LEAST_KEPT), np.minimum(up, 1)
    down = 1 - (1 - down) * least / np.maximum(chances[-1], 1e-40)
    up = 1 - (1 - up) * np.where(most > chances[-1], (1 - most) / np.maximum(1 - chances[-1], 1e-40), 1)
    return lowered(chances, down), raised(chances, up)


def _sampled_ends(
    belief: SampledBelief,
    violations: Sequence[Violation],
    scale: Scale,
    highest: float,
    forecast: DrawnForecast,
    histories: Floats,
    goal: Goal,
) -> DrawnForecast:
    """The gains at the low end, and the chances of better at the high end. A success is to beat the best so far."""
    kept, added = np.ones(histories.shape), np.zeros(histories.shape)
    for violation, inside in zip(violations, shares_inside(violations, scale.levels_of(histories)), strict=True):
        chance = forecast.better[:, violation.treatment].clip(1e-6, 1 - 1e-6)
        down, up = violation.reach(chance, least_kept=0)
        kept[:, violation.treatment] -= inside * down
        added[:, violation.treatment] += inside * up * (1 - chance)
    added *= goal.open(histories) & (belief.marks(goal.best(histories), goal) < highest)[:, None]
    better, rho = (forecast.better + added).clip(max=1), (forecast.rho + added.sum(axis=1)).clip(max=1)
    return forecast.keeping(kept, goal.parts)._replace(better=better, rho=rho)
