"""95% intervals for the advice's figures: normal on the arcsine scale, since the draws are too few for quantiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trynext.models.belief import Belief
from trynext.models.caution import ends
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS, angles
from trynext.planning.search import Search
from trynext.policy.advice import DIGITS

# Ends closer than this are lost in the usual interval.
_SMALLEST_RANGE = 0.02
# Single draws can stray far where only their mean is held to a species' counts. So where many direct results exist, an
# interval is at most this many times as wide as theirs.
_MOST_SPREAD = 1.5


class Counts(NamedTuple):
    """Each treatment's `results` among such subjects, its `direct` ones after a history, and its `support`.

    Where the chances are `mixed` over kinds of subject by fixed shares, the draws lack the noise of those shares.
    """

    results: Ints
    direct: Floats
    support: int
    mixed: bool = False


class Figures(NamedTuple):
    """Several takes on one history: `outcomes` (takes, k, m) and `chance` (takes,)."""

    outcomes: Floats
    chance: Floats


class Drawn(NamedTuple):
    """One history in each of the posterior's `draws`. The classes' `weights` (C,) there sum to 1 in each draw."""

    draws: Mixture
    history: Histories
    weights: Floats

    def tops(self, parts: Sequence[int]) -> Floats:
        """In each draw, the chance that one of these treatments gives the top level."""
        return np.asarray(np.bincount(self.draws.draw, self.weights * self.draws.any_at_top(parts)), np.float64)

    def figures(self, search: Search) -> Figures:
        draw = self.draws.draw
        return _figures(search, self.draws, (draw == np.arange(draw.max() + 1)[:, None]) * self.weights, self.history)


def top_interval(
    cautious: Belief,
    drawn: Drawn,
    history: Histories,
    parts: list[int],
    each: Floats,
    widening: float,
    results: int,
    mixed: bool,
) -> list[float]:
    """For the chance that one of the parts gives the top level. `each` (parts, 2) holds their own intervals.

    `results` counts the subjects who had them all. The parts' ends limit the whole, however they go together.
    """
    if len(parts) == 1:
        return list(each[0].tolist())
    estimate = cautious.estimate or cautious
    assert isinstance(estimate, Mixture)
    own = estimate.posterior(history[None])[0] @ estimate.any_at_top(parts)
    spread = max(
        widening * float(_spread(drawn.tops(parts))), (mixed or results < ENOUGH_SUBJECTS) / np.sqrt(results + 1)
    )
    interval = _around(own, spread, spread)
    if cautious is not estimate:
        assert isinstance(cautious, Mixture)
        both = cautious, Mixture(cautious.weights, cautious.hopes)
        takes = [seen.posterior(history[None])[0] @ end.any_at_top(parts) for end in both for seen in both]
        interval = _spanning(interval, np.array(takes), spread)
    low, high = max(interval[0], each[:, 0].max()), min(interval[1], each[:, 1].sum())
    return [round(float(end), DIGITS) for end in (min(low, own), max(high, own))]


def posterior_intervals(
    search: Search, cautious: Belief, drawn: Figures, history: Histories, widening: float, counts: Counts
) -> tuple[Floats, Floats]:
    """The ends (2,) of ρ, and those (k, m, 2) of the outcomes.

    With few results among such subjects, the model borrows from other subjects and
    its draws agree whether or not that is right. The interval is then as wide as those results alone would make it.
    In a blind spot its draws rest on the prior, so the interval spans all that the data allow, give or take the noise
    of the support.
    """
    estimate = cautious.estimate or cautious
    assert isinstance(estimate, Mixture)
    results, direct, support, mixed = counts
    own = _figures(search, estimate, estimate.posterior(history[None]), history)
    least = np.where(results < ENOUGH_SUBJECTS, 1 / np.sqrt(results + 1), 0)
    least = np.maximum(least, mixed / np.sqrt(max(support, ENOUGH_SUBJECTS) + 1))
    most = np.where(direct >= ENOUGH_SUBJECTS, _MOST_SPREAD / np.sqrt(direct + 1), np.inf)
    spread = widening * np.minimum(_spread(drawn.outcomes), most[:, None])
    outcomes = _around(own.outcomes[0], *[np.maximum(spread, least[:, None])] * 2)

    # Any one treatment can raise ρ, but all must fail to lower it.
    undecided = search.best(history) >= 0 and not search.finished(history)
    deciding, spread = least[search.open(history)] if undecided else np.zeros(1), widening * _spread(drawn.chance)
    chance = _around(own.chance[0], np.maximum(spread, deciding.min()), np.maximum(spread, deciding.max()))

    if cautious is not estimate:
        assert isinstance(cautious, Mixture)
        noise = widening / np.sqrt(support + 1)
        outcomes = _spanning(outcomes, ends(cautious, history), noise)
        low, high = (Mixture(cautious.weights, part) for part in (cautious.components, cautious.hopes))
        takes = [
            _figures(search, end, seen.posterior(history[None]), history) for end in (low, high) for seen in (low, high)
        ]
        chance = _spanning(chance, np.concatenate([take.chance for take in takes]), noise)
    shown = search.look(history[None]).chance.round(DIGITS)[0]
    return np.array([min(chance[0], shown), max(chance[1], shown)]), outcomes


def _figures(search: Search, mixture: Mixture, posterior: Floats, history: Histories) -> Figures:
    outcomes, best = mixture.outcomes(posterior), search.best(history[None])
    if best[0] < 0:
        return Figures(outcomes, np.ones(len(posterior)))
    if search.rule.bound != "exact":
        return Figures(outcomes, search.bounded(outcomes, best.repeat(len(outcomes)), search.open(history)))
    return Figures(outcomes, posterior @ mixture.class_chances(history[None], search.allowed, search.ceilings)[0])


def _spread(drawn: Floats) -> Floats:
    return np.asarray(2 * angles(drawn.round(DIGITS)).std(axis=0, ddof=1))


def _around(figures: Floats, below: Floats | float, above: Floats | float) -> Floats:
    """The low and high end along a last axis."""
    figures = np.round(figures, DIGITS)
    reached = np.array([angles(figures) - below, angles(figures) + above])
    low, high = (np.sin(reached.clip(0, np.pi / 2)) ** 2).round(DIGITS)
    return np.stack([np.minimum(low, figures), np.maximum(high, figures)], axis=-1)


def _spanning(intervals: Floats, takes: Floats, noise: float) -> Floats:
    """The intervals, widened to hold all the takes where those lie apart."""
    low = np.minimum(intervals[..., 0], _around(takes.min(axis=0), noise, 0)[..., 0])
    high = np.maximum(intervals[..., 1], _around(takes.max(axis=0), 0, noise)[..., 1])
    return np.where((np.ptp(takes, axis=0) >= _SMALLEST_RANGE)[..., None], np.stack([low, high], axis=-1), intervals)
