"""What one subject's further trials promise, as far as the data support it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from trynext.data.scale import Scale
from trynext.models.caution import LEAST_KEPT, REACH, BlindSpot, shares_inside
from trynext.models.costs import TrialCosts
from trynext.models.measured.belief import MeasuredBelief
from trynext.numerics.arrays import Flags, Floats
from trynext.numerics.rates import wilson

# Each treatment's expected gain over the best so far, its chance of topping that by more than ε, and its cost.
GAIN, CHANCE, PRICE = range(3)
_MOST_BYTES, _BYTES_OF_AN_ENTRY = 2**27, 300


@dataclass(frozen=True, eq=False)
class Forecaster:
    """`span` has the lowest and highest training outcome. A treatment counts as no gain for its `failing` share.

    Answers are kept, because policies that differ only in when they stop ask about the same histories.
    """

    model: MeasuredBelief
    scale: Scale
    span: Floats
    costs: TrialCosts | None
    spots: tuple[BlindSpot, ...]
    failing: Floats
    _kept: dict[tuple[bytes, bytes, float], tuple[Floats, float]] = field(default_factory=dict, repr=False)

    @property
    def nbytes(self) -> int:
        return len(self._kept) * (32 * len(self.failing) + _BYTES_OF_AN_ENTRY)

    def forecast(self, histories: Floats, allowed: Flags, epsilon: float) -> tuple[Floats, Floats]:
        """The model's own figures (n, k, 3) and ρ (n,)."""
        figures, rho, among = np.empty((*histories.shape, 3)), np.empty(len(histories)), allowed.tobytes()
        for row, history in enumerate(histories):
            if (key := (history.tobytes(), among, epsilon)) not in self._kept:
                if self.nbytes > _MOST_BYTES:
                    self._kept.clear()
                self._kept[key] = self._forecast(history, allowed, epsilon)
            figures[row], rho[row] = self._kept[key]
        return figures, rho

    def sample(self, history: Floats, size: int) -> Floats:
        """So many of the model's draws after one history, of equal weight and in random order."""
        (draws, weights), random = self.model.weighted_draws(history), np.random.default_rng(0)
        # Even steps through Sobol's points in their own order would find only one corner of them.
        order = random.permutation(len(weights))
        totals = weights[order].cumsum()
        return np.asarray(draws[order[np.searchsorted(totals, (random.permutation(size) + 0.5) / size * totals[-1])]])

    def _forecast(self, history: Floats, allowed: Flags, epsilon: float) -> tuple[Floats, float]:
        seen = self.model.look(history[None], allowed, epsilon, self.costs)
        gains = seen.improvement[0]
        if np.isnan(history[allowed]).all() and not self.spots and not self.failing.any():
            # As in a portfolio, the first gain counts from the subject's own worst outcome. If some treatment may
            # give the lowest of all, it counts from that.
            draws, weights = self.model.weighted_draws(history)
            gains = (seen.mean[0] - weights @ draws[:, allowed].min(axis=1)).clip(min=0)
        return np.column_stack([gains, seen.chance[0], seen.cost[0]]), float(seen.rho[0])

    def cautious(
        self, histories: Floats, is_open: Flags, marks: Floats, figures: Floats, rho: Floats
    ) -> tuple[Floats, Floats]:
        """The gains at the low end that the data allow, and the chances at the high end. `marks` are to be beaten."""
        if not self.spots and not self.failing.any():
            return figures, rho
        kept, added = np.ones(histories.shape), np.zeros(histories.shape)
        for spot, inside in self.inside(histories):
            chance = figures[:, spot.treatment, CHANCE].clip(1e-6, 1 - 1e-6)
            low, high = wilson(chance * spot.evidence, spot.evidence, REACH)
            kept[:, spot.treatment] -= inside * (1 - low / chance)
            added[:, spot.treatment] += inside * (high - chance)
        added *= is_open & (marks < self.span[1])[:, None]
        figures = figures.copy()
        figures[..., GAIN] *= np.maximum(kept, LEAST_KEPT) * np.maximum(1 - self.failing, LEAST_KEPT)
        figures[..., CHANCE] = (figures[..., CHANCE] + added).clip(max=1) * (1 - self.failing)
        return figures, np.minimum(rho + added.sum(axis=1), 1)

    def inside(self, histories: Floats) -> Iterator[tuple[BlindSpot, Floats]]:
        """Each blind spot, with the share (n,) of the subjects with these histories who lie in it."""
        shares = shares_inside(self.spots, self.scale.bands(histories * self.scale.sign))
        return ((spot, spot.share * share) for spot, share in zip(self.spots, shares, strict=True))
