"""95% intervals for the chances after one history.

They are normal on the arcsine scale, since the posterior's draws are too few for quantiles. With few results among such
subjects, the model borrows from others, and its draws agree whether or not that is right. An interval is then as wide
as those results alone would make it. Where positivity fails, the draws rest on the prior, so the interval spans all
that the data allow, give or take the noise of the support. It also spans "works for all" where a treatment
was never tested on some of the subjects who are pooled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.evidence.cautious import Bounds, Figure, figure_bounds
from trynext.evidence.subject import SubjectEvidence
from trynext.models.belief import Goal
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import DIGITS, Floats, Histories
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS, NORMAL_95, angles, wilson

# Ends closer than this are lost in the usual interval.
_SMALLEST_RANGE = 0.02
# Single draws can stray far where only their mean is held to a species' counts. So where many direct results exist, an
# interval is at most this many times as wide as theirs.
_MOST_SPREAD = 1.5


@dataclass(frozen=True, eq=False)
class Chances:
    """`draws` are the posterior's, as one mixture, and their spread falls short by the factor `widening`.

    Where the chances are `mixed` over kinds of subject by fixed shares, the draws lack the noise of those shares.
    """

    subject: SubjectEvidence
    history: Histories
    draws: Mixture
    widening: float
    mixed: bool

    @cached_property
    def levels(self) -> Bounds:
        """Each treatment's chances (k, m) of the levels. Where a few direct results disagree, it spans theirs too."""
        subject, history = self.subject, self.history
        direct = subject.unselected(history)
        most = np.where(direct >= ENOUGH_SUBJECTS, _MOST_SPREAD / np.sqrt(direct + 1), np.inf)
        spread = np.maximum(np.minimum(self._spread(Mixture.outcomes), self.widening * most[:, None]), self._least)
        estimate, low, high = self._interval(Mixture.outcomes, spread, spread, self._noise)

        counts = subject.next_results(history)
        trials = counts.sum(axis=1)
        few = (trials >= FEW_SUBJECTS) & (trials < ENOUGH_SUBJECTS) & (history == UNTRIED)
        if (few := few & (subject.failing_shares == 0)).any():
            chances, (own_low, own_high) = subject.counted_chances(history), wilson(counts, trials[:, None], NORMAL_95)
            outside = (few & ((chances < own_low[:, -1]) | (chances > own_high[:, -1])))[:, None]
            low = np.where(outside, np.minimum(low, own_low.round(DIGITS)), low)
            high = np.where(outside, np.maximum(high, own_high.round(DIGITS)), high)
        if (untested := self._untested[:, None]).any():
            high = np.minimum(high + untested * (np.arange(high.shape[1]) > 0), 1).round(DIGITS)
            low = np.maximum(low - untested * (np.arange(low.shape[1]) == 0), 0).round(DIGITS)
        return Bounds(estimate, low, high)

    def any_at_top(self, parts: Sequence[int]) -> Bounds:
        """The chance that one of the parts gives the top level. Their own ends limit it, however they go together."""
        each = Bounds(*(chances[parts, -1] for chances in self.levels))
        if len(parts) == 1:
            return Bounds(*(chances[0] for chances in each))
        figure, results = _any_at_top(parts), self.subject.results_for_all(self.history, list(parts))
        spread = np.maximum(self._spread(figure), (self.mixed or results < ENOUGH_SUBJECTS) / np.sqrt(results + 1))
        estimate, low, high = self._interval(figure, spread, spread, spread)
        low, high = (
            np.maximum(low, each.low.max()),
            np.minimum(high + self._untested[list(parts)].max(), min(each.high.sum(), 1)),
        )
        return Bounds(estimate, np.minimum(low, estimate), np.maximum(high, estimate).round(DIGITS))

    def better(self, goal: Goal) -> Bounds:
        """ρ under the goal's bound. Any one treatment can raise it, but all must fail to lower it."""
        histories = self.history[None]
        best, is_open = goal.best(histories)[0], goal.open(self.history)
        if best == UNTRIED:
            return Bounds(*np.ones(3))

        def figure(mixture: Mixture, posterior: Floats) -> Floats:
            better = mixture.outcomes(posterior)[:, :, goal.ceilings[best] + 1 :].sum(axis=2) * is_open
            return goal.bounded(better, posterior @ mixture.class_chances(histories, goal.allowed, goal.ceilings)[0])

        is_undecided = is_open.any() and best < self.draws.good_enough(goal)
        least, spread = self._least[is_open] if is_undecided else np.zeros(1), self._spread(figure)
        found = self._interval(figure, np.maximum(spread, least.min()), np.maximum(spread, least.max()), self._noise)
        untested = self._untested[is_open].max() if is_undecided else 0
        return found._replace(high=np.minimum(found.high + untested, 1).round(DIGITS))

    def gap_errors(self, actions: Sequence[Sequence[int]]) -> Floats:
        """The standard error of each action's chance of the top level, less that of the first."""
        draws = self.draws
        tops = np.array([np.bincount(draws.draw, self._weights * draws.any_at_top(parts)) for parts in actions])
        return np.asarray(self.widening * (tops - tops[0]).std(axis=1))

    def _interval(self, figure: Figure, below: Floats, above: Floats, noise: Floats | float) -> Bounds:
        """The figure, less and plus these angles. Where the data leave it a range, that with the `noise` too."""
        belief = self.subject.cautious(self.subject.profile)
        assert isinstance(belief, Mixture)
        estimate, least, most = (np.round(end, DIGITS) for end in figure_bounds(belief, self.history, figure))
        low, high, is_range = _moved(estimate, -below), _moved(estimate, above), most - least >= _SMALLEST_RANGE
        low = np.where(is_range, np.minimum.reduce([low, least, _moved(least, -noise)]), low)
        high = np.where(is_range, np.maximum.reduce([high, most, _moved(most, noise)]), high)
        return Bounds.spanning(estimate, low, high)

    def _spread(self, figure: Figure) -> Floats:
        return np.asarray(self.widening * 2 * angles(figure(self.draws, self._by_draw).round(DIGITS)).std(0, ddof=1))

    @cached_property
    def _untested(self) -> Floats:
        return self.subject.untested(self.history)

    @cached_property
    def _weights(self) -> Floats:
        """Each class's weight (C,) after the history, within its own draw."""
        return self.draws.by_draw(self.history, self.draws.draw)

    @cached_property
    def _by_draw(self) -> Floats:
        draw = self.draws.draw
        return np.asarray((draw == np.arange(draw.max() + 1)[:, None]) * self._weights)

    @cached_property
    def _least(self) -> Floats:
        """The least spread (k, 1) of each treatment's chances."""
        results, support = self.subject.evidence.own_results(self.subject.profile), self.subject.support(self.history)
        least = np.where(results < ENOUGH_SUBJECTS, 1 / np.sqrt(results + 1), 0)
        return np.asarray(np.maximum(least, self.mixed / np.sqrt(max(support, ENOUGH_SUBJECTS) + 1))[:, None])

    @property
    def _noise(self) -> float:
        return float(self.widening / np.sqrt(self.subject.support(self.history) + 1))


def _any_at_top(parts: Sequence[int]) -> Figure:
    return lambda mixture, posterior: posterior @ mixture.any_at_top(parts)


def _moved(chances: Floats, angle: Floats | float) -> Floats:
    return np.asarray(np.sin(np.clip(angles(chances) + angle, 0, np.pi / 2)) ** 2).round(DIGITS)
