"""Beliefs that take no more from a model than the data support.

Where a treatment was hardly ever tried, its chance of the top level is known only within a range: from "fails for all
of them" to "works for all of them" if it never was (Manski, 1990). A cautious belief gives the low end for choosing a
treatment and the high end for ρ. So a plan leaves the logged practice only where the data show a gain, as in safe
policy improvement (Laroche et al., 2019), and never stops for want of data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.belief import Belief
from trynext.models.lattice import Lattice
from trynext.models.mixture import Mixture
from trynext.models.stepwise import StepwiseBelief
from trynext.models.table_size import TableSize
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, relative_exp
from trynext.numerics.rates import FEW_SUBJECTS, wilson

# The range's reach in standard errors. A plan takes the best of several such treatments, so it is wider than usual.
REACH = 2.5
# The low end keeps this share of the model's chance, so that the model still orders treatments that are all uncovered.
LEAST_KEPT = 0.01
# Splitting may add this many components to a mixture, and fewer past 12 treatments, where each is more work.
_MOST_ADDED, _MOST_ADDED_CHANCES = 2500, 30_000
# A level that a piece rules out keeps this factor, so that every history has an answer. It counts as undivided.
_RULED_OUT, _UNDIVIDED = 1e-15, 1e-9
_BATCH = 4096


class Condition(NamedTuple):
    """That `treatment` gives one of the `levels` (m,), as it does for this `share` of the subjects."""

    treatment: int
    levels: Flags
    share: float


@dataclass(frozen=True, eq=False)
class BlindSpot:
    """Subjects for whom `treatment` was hardly ever tried: those who meet all `conditions` and no earlier spot's.

    They are `subjects` in number, and `seen` of them have a result for it. `evidence` counts the independent results
    that bear on them, which include some from subjects who had the treatment before the conditions were known.
    `rate` is the share of all its results that are at the top level. Where a subject may lie in one of several
    strata, the spot is that of one `stratum`, which holds this `share` of such subjects.
    """

    treatment: int
    conditions: tuple[Condition, ...]
    subjects: int
    seen: int
    evidence: float
    rate: float
    stratum: int = 0
    share: float = 1.0

    def holds(self, outcomes: Histories) -> Flags:
        """Whether these rows (..., k) are known to meet the conditions."""
        met = [np.append(levels, False)[outcomes[..., treatment]] for treatment, levels, _ in self.conditions]
        return np.asarray(np.logical_and.reduce(met))

    def reach(self, chance: float) -> tuple[float, float]:
        """Where the model gives this chance, the share of its successes that may be failures, and the reverse."""
        chance = float(np.clip(chance, 1e-6, 1 - 1e-6))
        low, high = wilson(chance * self.evidence, self.evidence, REACH)
        down, up = min(1 - float(low) / chance, 1 - LEAST_KEPT), (float(high) - chance) / (1 - chance)
        # At worst, the stratum holds as many of the successes, or of the failures, as it can.
        return down * min(self.share / chance, 1), up * min(self.share / (1 - chance), 1)

    def shift(self, deviation: float) -> float:
        """How far the model's mean may be off here, for measurements with this standard deviation."""
        return float(REACH * deviation / np.sqrt(self.evidence + 1e-9))


def lowered(chances: Floats, share: Floats | float) -> Floats:
    """Chances (m, ...) with this share of the top level's moved to the other levels, in their proportions."""
    rest = np.maximum(chances[:-1], 1e-40)
    moved = chances[-1] * share
    return np.concatenate([chances[:-1] + moved * rest / rest.sum(axis=0), (chances[-1] - moved)[None]])


def raised(chances: Floats, share: Floats | float, level: int = -1) -> Floats:
    """Chances (m, ...) with this share of every level's moved to one level."""
    result = chances * (1 - share)
    result[level] += share
    return result


def failing_for(belief: Belief, shares: Floats) -> Belief:
    """The belief in which each treatment gives the worst level for its share (k,) of the subjects."""
    if isinstance(belief, Mixture):
        components = raised(belief.components.swapaxes(0, 1), shares[:, None], level=0).swapaxes(0, 1)
        return Mixture(belief.weights, components, belief.draw)
    if not isinstance(belief, StepwiseBelief):
        return belief

    def adjust(chances: Floats, histories: Histories, treatments: Ints, allowed: Flags) -> tuple[Floats, Floats]:
        failing = raised(chances, shares[treatments], level=0)
        return failing, failing

    return _Adjusted(belief, adjust)


def cautious(belief: Belief, spots: Sequence[BlindSpot]) -> Belief:
    if not spots:
        return belief
    if isinstance(belief, Mixture):
        careful: Belief = split(belief, spots)
    elif isinstance(belief, StepwiseBelief):
        careful = _Adjusted(belief, lambda *asked: _stepwise_ends(spots, *asked))
    else:
        return belief
    careful.estimate = belief
    return careful


def ends(belief: Belief, history: Histories) -> Floats:
    """The chances (takes, k, m) after this history, by the estimate and at each end of a cautious belief.

    A tried treatment may have been in a spot too, so what its result says about the others also has two ends.
    """
    histories = history[None]
    takes = [(belief.estimate or belief).predict(histories)]
    if belief.estimate and isinstance(belief, Mixture):
        tried = np.flatnonzero(history != UNTRIED)
        for seen in (belief.components, belief.hopes):
            posterior = belief.weights * relative_exp(
                np.log(np.maximum(seen[tried, history[tried]], 1e-300)).sum(axis=0)
            )
            takes += [(end @ (posterior / posterior.sum()))[None] for end in (belief.components, belief.hopes)]
    elif belief.estimate and isinstance(belief, _Adjusted):
        takes += belief.both_ends(histories)
    return np.concatenate(takes)


def split(mixture: Mixture, spots: Sequence[BlindSpot]) -> Mixture:
    """The mixture at its low end, with its high end as its hopes.

    A spot's conditions tie a treatment's outcome to those of others, which one component cannot do. So each is split
    by the levels of those others, until it lies wholly inside or outside every spot. Past a budget, a piece stays whole
    and counts as lying inside for its share. Either way, a treatment without a spot keeps its chances exactly.
    """
    parts = _Parts.of(mixture, spots)
    low = mixture.components[:, :, parts.origin]
    for treatment, chances in parts.chances.items():
        low[treatment] = chances
    high, reach, left = low.copy(), dict[int, Floats](), dict[tuple[int, int], Floats]()
    for spot in spots:
        outside = left.setdefault((spot.stratum, spot.treatment), np.ones(len(parts.origin)))
        inside = parts.inside(spot.conditions) * outside
        outside -= inside
        chance = float(np.average(low[spot.treatment, -1], weights=parts.weights * inside + 1e-300))
        reach[spot.treatment] = reach.get(spot.treatment, 0) + np.outer(spot.reach(chance), inside)
    for treatment, (down, up) in reach.items():
        high[treatment] = raised(low[treatment], np.minimum(up, 1))
        low[treatment] = lowered(low[treatment], np.minimum(down, 1 - LEAST_KEPT))
    return Mixture(parts.weights, low, mixture.draw[parts.origin], high)


@dataclass
class _Parts:
    """Pieces of a mixture's components. `chances` (m, pieces) are those of each treatment that a condition names."""

    origin: Ints
    weights: Floats
    chances: dict[int, Floats]

    @classmethod
    def of(cls, mixture: Mixture, spots: Sequence[BlindSpot]) -> "_Parts":
        count, named = len(mixture.weights), [condition for spot in spots for condition in spot.conditions]
        chances = {treatment: mixture.components[treatment] for treatment, _, _ in named}
        parts = cls(np.arange(count), mixture.weights, chances)
        most = min(_MOST_ADDED, _MOST_ADDED_CHANCES // mixture.treatments)
        waiting = {(treatment, levels.tobytes()) for treatment, levels, _ in named}
        for place, spot in enumerate(spots):
            earlier = [one for one in spots[:place] if (one.stratum, one.treatment) == (spot.stratum, spot.treatment)]
            for end, (treatment, levels, _) in enumerate(spot.conditions):
                concerned = parts.inside(spot.conditions[:end])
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


def shares_inside(spots: Sequence[BlindSpot], histories: Histories) -> list[Floats]:
    """For each spot, the share (n,) of the subjects with these histories who lie in it, by the raw rates."""
    left: dict[tuple[int, int], Floats] = {}
    shares = []
    for spot in spots:
        share = left.setdefault((spot.stratum, spot.treatment), np.ones(len(histories))).copy()
        for treatment, levels, overall in spot.conditions:
            share *= np.append(levels, overall)[histories[:, treatment]]
        left[spot.stratum, spot.treatment] -= share
        shares.append(share)
    return shares


def _stepwise_ends(
    spots: Sequence[BlindSpot], chances: Floats, histories: Histories, treatments: Ints, allowed: Flags
) -> tuple[Floats, Floats]:
    """Such a model has no joint distribution to split, so the raw rates say who lies in a spot.

    If a spot has next to no results, the model's own figure may be just its prior. So the raw rate gets ends too.
    """
    down, up = np.zeros((2, *chances.shape[1:]))
    least, most = chances[-1].copy(), chances[-1].copy()
    for spot, share in zip(spots, shares_inside(spots, histories), strict=True):
        column = np.flatnonzero(treatments == spot.treatment)
        fall, rise = spot.reach(0.5)
        down[:, column] += (share * fall)[:, None]
        if spot.evidence < FEW_SUBJECTS:
            cells = np.ix_(share > 0, column)
            least[cells], most[cells] = np.minimum(least[cells], spot.rate), np.maximum(most[cells], spot.rate)
        for treatment, levels, _ in spot.conditions:
            # If an open treatment must be at the top for the spot to apply, ρ counts those subjects already.
            if allowed[treatment] and not levels[:-1].any():
                share = share * (histories[:, treatment] != UNTRIED)
        up[:, column] += (share * rise)[:, None]
    down, up = np.minimum(down, 1 - LEAST_KEPT), np.minimum(up, 1)
    down = 1 - (1 - down) * least / np.maximum(chances[-1], 1e-40)
    up = 1 - (1 - up) * np.where(most > chances[-1], (1 - most) / np.maximum(1 - chances[-1], 1e-40), 1)
    return lowered(chances, down), raised(chances, up)


class _Adjusted(StepwiseBelief):
    """`adjust` takes chances (m, n, treatments), their histories and treatments, and those allowed, to two ends."""

    def __init__(self, inner: StepwiseBelief, adjust: Callable[..., tuple[Floats, Floats]]) -> None:
        super().__init__(inner.treatments, inner.levels)
        self._inner, self._adjust = inner, adjust

    def predict(self, histories: Histories) -> Floats:
        return self.both_ends(histories)[0]

    def both_ends(self, histories: Histories) -> list[Floats]:
        chances, every = np.moveaxis(self._inner.predict(histories), -1, 0), np.arange(self.treatments)
        return [np.moveaxis(end, 0, -1) for end in self._adjust(chances, histories, every, every < 0)]

    def _conditionals(self, lattice: Lattice) -> Floats:
        return self._ends(lattice)[0]

    def _ends(self, lattice: Lattice) -> tuple[Floats, Floats]:
        low = np.array(self._inner._conditionals(lattice), order="C")
        high = np.empty_like(low)
        for start in range(0, lattice.size, _BATCH):
            states = np.arange(start, min(start + _BATCH, lattice.size))
            asked = np.moveaxis(low[states], -1, 0), lattice.histories(states), lattice.free, lattice.allowed
            low[states], high[states] = (np.moveaxis(end, 0, -1) for end in self._adjust(*asked))
        return low, high

    def _size(self, lattice: Lattice) -> TableSize:
        size = self._inner._size(lattice)
        return size._replace(bytes=size.bytes + 16 * lattice.size * len(lattice.free) * self.levels)
