"""From each subject's figure to a mean with a 95% interval.

Where outcomes were filled in, a subject with results O and covariates X contributes

    E[f | O] + w · (E[f | O] − E[f | X]),    w = Var(f | O) / Var(E[f | O] | X),

with both variances averaged over the subjects. The second term has mean 0 if the model is right, and otherwise moves
the estimate the way that the real results pull. w is the information that is missing over the information seen. If a
share p of the subjects were seen in full and the others not at all, w = (1 − p) / p, and this is the doubly robust
estimate with weights 1 / p. With nothing missing it is the plain mean.

One weight for all subjects mends a wrong model only in part, and in a small log it is mostly noise. So the estimate
takes the correction only as far as it stands out from its noise, and the interval spans both none and all of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

from trynext.evaluation.estimate import Estimate
from trynext.numerics.arrays import Floats, Ints

_TAIL = 0.025
_MOST_WEIGHT = 20
# A correction within this many standard errors of 0 leaves the estimate as it is.
_NOISE = 2


@dataclass(frozen=True, eq=False)
class Measure:
    """One figure for n subjects: their `contributions` (n,), and its `values` (n, tables) in each filled table.

    `doubt` (n,) runs from 0 to 1, where the filled-in outcomes that the figure needs have no data behind them.
    `shifts` (n, ends, tables) is how the values change with the positivity violations at each end, if there are any.
    `groups` (n,) numbers the groups from 0.
    """

    contributions: Floats
    values: Floats
    doubt: Floats
    shifts: NDArray[np.float32]
    groups: Ints

    @classmethod
    def of(cls, figures: NDArray[Any], doubt: Floats, groups: Ints) -> Self:
        """`figures` is (n, 1, 1) for known outcomes, and else as `Tables` arranges them."""
        # The tables are few, and NumPy is slow to reduce a short last axis.
        figures = np.asfortranarray(figures)
        values = figures[:, 0].astype(np.float64)
        contributions, tables = values.mean(axis=1), values.shape[1]
        if tables > 1 and (missing := values.var(axis=1, ddof=1).mean()) > 0:
            surprises = values - figures[:, 1]
            surprise = surprises.mean(axis=1)
            seen = (surprise**2 - surprises.var(axis=1, ddof=1) / tables).mean()
            contributions += surprise * missing / max(seen, missing / _MOST_WEIGHT)
        return cls(contributions, values, doubt, (figures[:, 2:] - values[:, None]).astype(np.float32), groups)

    def __sub__(self, other: "Measure") -> "Measure":
        contributions, values = self.contributions - other.contributions, self.values - other.values
        return Measure(
            contributions, values, np.maximum(self.doubt, other.doubt), self.shifts - other.shifts, self.groups
        )

    def __add__(self, shift: float) -> "Measure":
        return Measure(self.contributions + shift, self.values + shift, self.doubt, self.shifts, self.groups)

    def __mul__(self, factor: float) -> "Measure":
        return Measure(
            self.contributions * factor, self.values * factor, self.doubt, self.shifts * np.float32(factor), self.groups
        )

    @cached_property
    def mean(self) -> float:
        corrections = self.contributions - self.values.mean(axis=1)
        correction, noise = corrections.mean(), _NOISE * np.linalg.norm(self._group_sums(corrections))
        taken = correction - noise**2 / correction if abs(correction) > noise else 0
        return float(self.values.mean() + taken)

    def estimate(self, least: float, most: float, step: float = 1.0) -> Estimate:
        """A t interval for a figure within these limits, which moves by about `step` when a subject fares otherwise.

        It is stretched on the side of a long tail. It also has room for a kind of subject too rare to have turned up,
        so it has a width even when all subjects agree.
        """
        sums = self._group_sums(self.contributions)
        mean = float(np.clip(self.mean, least, most))
        if len(sums) < 2:
            return Estimate(mean, least, most)
        t = stdtrit(len(sums) - 1, 1 - _TAIL)
        reach = np.hypot(t * np.sqrt(self._variance()), -np.log(_TAIL) * step / self._group_count())
        skew = (2 * t**2 + 1) / 6 * (sums**3).sum() / max((sums**2).sum(), 1e-300)
        below, above = self._allowances()
        low, high = mean - reach + min(skew, 0) - below, mean + reach + max(skew, 0) + above
        return Estimate(mean, float(max(low, least)), float(min(high, most)))

    def share(self, among: float = 1.0) -> Estimate:
        """Clopper and Pearson's interval, at the number of independent subjects that would give this variance.

        `among` is the share of the subjects to whom the figure applies.
        """
        subjects, groups = len(self.groups), int(self.groups.max()) + 1
        mean, variance = float(np.clip(self.mean, 0, 1)), self._variance()
        if groups < 2:
            return Estimate(mean, 0.0, 1.0)
        size = self._group_count() * among
        if variance > 1e-20:
            rate = min(max(min(mean, 1 - mean), np.sqrt(variance)), 0.5)
            few_groups = (stdtrit(subjects - 1, 1 - _TAIL) / stdtrit(groups - 1, 1 - _TAIL)) ** 2
            size = min(rate * (1 - rate) / variance * subjects / (subjects - 1) * few_groups, subjects * among)
        low, high = clopper_pearson(mean * size, (1 - mean) * size)
        below, above = self._allowances()
        return Estimate(mean, float(np.clip(low - below, 0, mean)), float(np.clip(high + above, mean, 1)))

    def _group_sums(self, figures: Floats) -> Floats:
        return np.bincount(self.groups, figures - figures.mean()) / len(self.groups)

    def _group_count(self) -> float:
        """The number of equal groups that would weigh as these do."""
        return float(len(self.groups) ** 2 / (np.bincount(self.groups) ** 2).sum())

    def _variance(self) -> float:
        """Sampling of groups, plus the spread between filled tables, which carries the model's own uncertainty."""
        sums, tables = self._group_sums(self.contributions), self.values.shape[1]
        variance = (sums**2).sum() * len(sums) / max(len(sums) - 1, 1)
        if tables > 1:
            few_tables = (stdtrit(tables - 1, 1 - _TAIL) / stdtrit(np.inf, 1 - _TAIL)) ** 2
            variance += self.values.mean(axis=0).var(ddof=1) * (1 + 1 / tables) * few_tables
        return float(variance)

    def _allowances(self) -> tuple[float, float]:
        """Room for bias below and above.

        It spans the estimates with none and with all of the correction. An outcome without data behind it may be off
        by a standard deviation, and the same way for every such subject. In a positivity violation it may be off by
        more.
        """
        low, high = sorted([float(self.values.mean()), float(self.contributions.mean())])
        doubtful = float((self.doubt * self.values.std(axis=1)).mean())
        below, above = (max(room, doubtful) for room in self.unidentified)
        return below + self.mean - low, above + high - self.mean

    @cached_property
    def unidentified(self) -> tuple[float, float]:
        """The room below and above, with each subject's violations at whichever end moves the figure that way."""
        return float(-self.shifts.min(axis=1, initial=0).mean()), float(self.shifts.max(axis=1, initial=0).mean())


def clopper_pearson(hits: float, others: float) -> tuple[float, float]:
    """The exact 95% interval of a share. SciPy's `binomtest` would not do: these counts may be fractions."""
    low = betaincinv(hits, others + 1, _TAIL) if hits > 1e-9 else 0
    high = betaincinv(hits + 1, others, 1 - _TAIL) if others > 1e-9 else 1
    return float(low), float(high)
