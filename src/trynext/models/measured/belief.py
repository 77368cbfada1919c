"""What the model expects of one subject's measurements. Values are oriented, so that higher is better."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trynext.models.costs import TrialCosts
from trynext.models.measured.expert import Expert, Subject
from trynext.numerics.arrays import Flags, Floats, Ints, members, systematic_sample

_PRICED_DRAWS, _PRICED_CELLS = 64, 3000


class Prospects(NamedTuple):
    """For n histories and k treatments.

    `mean` (n, k) is the expected outcome, and `improvement` (n, k) the expected gain over the best so far. `chance`
    (n, k) is that of topping the best by more than ε, and `rho` (n,) the chance that any open treatment does. A tried
    treatment has its result as its mean, and neither gain nor chance. Before the first result every chance is 1, and
    gains count from the lowest outcome of the training subjects. `cost` (n, k) is a trial's expected cost, over
    its outcomes, if costs were given.
    """

    mean: Floats
    improvement: Floats
    chance: Floats
    rho: Floats
    cost: Floats


class MeasuredBelief:
    """Histories are (n, k), with NaN for untried. The answer for one does not depend on the others."""

    def __init__(self, experts: Sequence[Expert], subject: Subject, treatments: int, lowest: float) -> None:
        self.treatments, self._lowest = treatments, lowest
        self._samplers = [(expert.sampler(subject), expert.shares) for expert in experts]
        self._latest: tuple[bytes, list[tuple[Floats, Floats]]] = b"", []

    def look(
        self, histories: Floats, allowed: Flags | None = None, epsilon: float = 0.0, costs: TrialCosts | None = None
    ) -> Prospects:
        """`allowed` is (k,) or (n, k). Only such a treatment can be open, or be the best so far."""
        untried = np.isnan(histories)
        counted = np.broadcast_to(True if allowed is None else allowed, histories.shape)
        is_open = untried & counted
        mean, improvement, chance, cost = np.zeros((4, *histories.shape))
        rho = np.zeros(len(histories))
        for rows, history in _distinct(histories, counted):
            best, among = np.fmax.reduce(history, initial=-np.inf, where=counted[rows[0]]), is_open[rows[0]]
            # 0.3 does not top 0.1 by more than 0.2, whatever the rounding.
            mark = best + epsilon + 1e-12 * (abs(best) + epsilon) if best > -np.inf else best
            sums, any_tops = np.zeros((4, self.treatments)), 0.0
            for values, weights in self._parts(history):
                tops = values > mark
                sums[0] += values @ weights
                sums[1] += np.maximum(values - (best if best > -np.inf else self._lowest), 0) @ weights
                sums[2] += tops @ weights
                if costs:
                    order = _shuffled(len(weights))
                    priced, shares = systematic_sample(weights[order], max(_PRICED_CELLS // len(values), _PRICED_DRAWS))
                    sums[3] += shares @ costs.at(values[:, order[priced]].T)
                any_tops += tops[among].any(axis=0) @ weights
            mean[rows], improvement[rows], chance[rows], cost[rows], rho[rows] = *sums, any_tops
        mean = np.where(untried, mean, histories)
        return Prospects(mean, improvement * untried, chance.clip(0, 1) * untried, rho.clip(0, 1), cost * untried)

    def quantiles(self, histories: Floats, shares: ArrayLike) -> Floats:
        """The outcomes (n, k, shares) that each treatment stays at or under with these chances."""
        wanted = np.atleast_1d(shares)
        found = np.empty((*histories.shape, len(wanted)))
        for rows, history in _distinct(histories):
            values, weights = self.weighted_draws(history)
            found[rows] = np.quantile(values, wanted, axis=0, weights=weights, method="inverted_cdf").T
        return found

    def draws(self, histories: Floats, count: int, random: np.random.Generator) -> Floats:
        """Joint draws (n, count, k) of all the outcomes. A tried treatment keeps its result."""
        uniforms = random.random((len(histories), count))
        found = np.empty((len(histories), count, self.treatments))
        for rows, history in _distinct(histories):
            values, weights = self.weighted_draws(history)
            totals = weights.cumsum()
            found[rows] = values[np.searchsorted(totals, uniforms[rows] * totals[-1])]
        return found

    def weighted_draws(self, history: Floats) -> tuple[Floats, Floats]:
        """The draws (draws, k) behind every answer for one history (k,), and their weights, which sum to 1."""
        values, weights = (np.concatenate(each, axis=-1) for each in zip(*self._parts(history), strict=True))
        return np.where(np.isnan(history), values.T, history), weights

    def _parts(self, history: Floats) -> list[tuple[Floats, Floats]]:
        """Those of the latest history are kept, since advice asks several things about one."""
        if (latest := self._latest)[0] != history.tobytes():
            drawn = ((sampler(history), shares) for sampler, shares in self._samplers)
            latest = self._latest = (
                history.tobytes(),
                [(values, shares @ weights) for (values, weights), shares in drawn],
            )
        return latest[1]


@cache
def _shuffled(count: int) -> Ints:
    """Even steps through Sobol's points in their own order would find only one corner of them."""
    return np.random.default_rng(0).permutation(count)


def _distinct(histories: Floats, *beside: Flags) -> Iterator[tuple[Ints, Floats]]:
    """Each distinct history once, with the rows that hold it."""
    seen: dict[bytes, int] = {}
    kinds = [seen.setdefault(row.tobytes(), len(seen)) for row in np.hstack([histories, *beside])]
    return ((rows, histories[rows[0]]) for rows in members(np.array(kinds, np.int64)))
