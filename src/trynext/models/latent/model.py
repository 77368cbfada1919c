"""The fitted latent model. The average of its posterior draws is again a mixture."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.arrays import Floats, Ints, distinct_rows, relative_exp
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, Profile, Schema
from trynext.errors import InputError
from trynext.models.bins import Bins
from trynext.models.mixture import Mixture
from trynext.models.model import Arrays, FittedModel, stored

_MEAN, _DRAWN = 0, 1
_FEWEST_DONORS = 30
_DONORS_PER_DRAW = 16


@dataclass(frozen=True, eq=False)
class LatentModel(FittedModel):
    """S draws of C classes.

    `theta` (2, S, k, m, C) and `pi` (2, S, C) hold first each draw's conditional means, which average with less noise,
    and then the draws themselves, which give intervals. `gate` (S, codes, C) and `direct` (S, codes, k, m) are log
    factors. `code_of` maps the `sizes` values of each covariate, and then its missing value, to codes.
    `donors` are rows of codes from training, over which a missing covariate is averaged.
    `doubt` is the share of every outcome's probability that is spread evenly over the levels.
    """

    name = "latent"

    bins: Bins
    sizes: Ints
    code_of: NDArray[np.int32]
    theta: NDArray[np.float32]
    pi: NDArray[np.float32]
    gate: NDArray[np.float16]
    direct: NDArray[np.float16]
    donors: NDArray[np.int32]
    donor_weights: Floats
    doubt: float

    @classmethod
    def fitted(cls, cohort: Cohort, seed: int) -> "LatentModel":
        # Advice needs neither the sampler nor its compiler.
        from trynext.models.latent.fit import fit

        return fit(cohort, seed)

    def belief(self, profile: Profile) -> Mixture:
        codes, shares = self._completions(profile)
        draws = len(self.gate)
        if len(codes) == 1:
            return self._mixture(_MEAN, np.arange(draws), codes.repeat(draws, axis=0), np.ones(draws))
        # Every draw with every completion would multiply the planner's work, so each completion gets some draws.
        kept, shares = systematic_sample(shares, 2 * draws)
        repeats = np.clip((shares * 2 * draws).round().astype(np.int64), 1, draws)
        rows = codes[kept].repeat(repeats, axis=0)
        return self._mixture(_MEAN, np.arange(len(rows)) % draws, rows, (shares / repeats).repeat(repeats))

    def key(self, profile: Profile) -> bytes:
        return self.bins.cells(profile.categories, profile.numbers).tobytes()

    def draws(self, profile: Profile) -> list[Mixture]:
        codes, shares = self._completions(profile)
        kept, shares = systematic_sample(shares, _DONORS_PER_DRAW)
        return [self._mixture(_DRAWN, np.full(len(kept), draw), codes[kept], shares) for draw in range(len(self.gate))]

    def _completions(self, profile: Profile) -> tuple[NDArray[np.int32], Floats]:
        """The profile's codes, completed in each way that the training subjects suggest, and each way's share."""
        cell = self.bins.cells(profile.categories, profile.numbers)
        missing = cell == MISSING
        codes = look_up(self.code_of, self.sizes, cell)
        if not missing.any():
            return codes[None], np.ones(1)
        known = np.flatnonzero(profile.categories != MISSING)
        alike = (self.donors[:, known] == codes[known]).all(axis=1)
        if self.donor_weights[alike].sum() < _FEWEST_DONORS:
            alike[:] = True
        completed = np.where(missing, self.donors[alike], codes)
        first, group, _ = distinct_rows(completed[:, missing])
        return completed[first], np.bincount(group, self.donor_weights[alike]) / self.donor_weights[alike].sum()

    def _mixture(self, kind: int, draws: Ints, codes: NDArray[np.int32], shares: Floats) -> Mixture:
        """The mixture of these draws, each at its own row of codes and with its own share."""
        weights = self.pi[kind, draws] * relative_exp(self.gate[draws[:, None], codes].sum(axis=1, dtype=np.float64))
        weights *= (shares / shares.sum() / weights.sum(axis=1))[:, None]
        factors = relative_exp(self.direct[draws[:, None], codes].sum(axis=1, dtype=np.float64))
        components = np.multiply(
            self.theta[kind, draws].transpose(1, 2, 0, 3), factors.transpose(1, 2, 0)[..., None], order="C"
        )
        components *= (1 - self.doubt) / components.sum(axis=1, keepdims=True)
        components += self.doubt / components.shape[1]
        return Mixture(weights.ravel(), components.reshape(*components.shape[:2], -1))

    def notes(self, schema: Schema) -> list[str]:
        by_covariate = np.split(self.code_of, np.cumsum(self.sizes + 1))
        return [
            f"{name!r} has so many values that its {shared:,} rarest are treated as one."
            for name, codes in zip(schema.categorical, by_covariate, strict=False)
            if (shared := int(np.bincount(codes).max())) > 1
        ]

    def to_arrays(self) -> Arrays:
        names = "code_of", "theta", "pi", "gate", "direct", "donors", "donor_weights"
        return {
            "edges": self.bins.edges,
            "doubt": np.array([self.doubt]),
            **{name: getattr(self, name) for name in names},
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        bins = Bins.from_arrays(arrays, schema)
        sizes = np.array(bins.sizes(schema), np.int64)
        gate = stored(arrays, "gate", np.float16, (None, None, None), -1000, 1000)
        (draws, codes, classes), outcomes = gate.shape, (len(schema.treatments), len(schema.scale.levels))
        donor_weights = stored(arrays, "donor_weights", np.float64, (None,), 1e-9, 1e15)
        if not (draws > 1 and classes and len(donor_weights)):
            raise InputError("its model is empty")
        return cls(
            bins,
            sizes,
            stored(arrays, "code_of", np.int32, (int((sizes + 1).sum()),), 0, codes - 1),
            stored(arrays, "theta", np.float32, (2, draws, *outcomes, classes), 1e-37, 1),
            stored(arrays, "pi", np.float32, (2, draws, classes), 1e-37, 1),
            gate,
            stored(arrays, "direct", np.float16, (draws, codes, *outcomes), -1000, 1000),
            stored(arrays, "donors", np.int32, (len(donor_weights), len(sizes)), 0, codes - 1),
            donor_weights,
            float(stored(arrays, "doubt", np.float64, (1,), 0, 1)[0]),
        )


def look_up(code_of: NDArray[np.int32], sizes: Ints, cells: NDArray[np.int32]) -> NDArray[np.int32]:
    """The codes of one cell or of many. A missing value has a code of its own."""
    return code_of[np.cumsum(sizes + 1) - sizes - 1 + np.where(cells == MISSING, sizes, cells)]


def systematic_sample(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """At most `most` indices, with new weights of the same total that stand in for all."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    points = (np.arange(most) + 0.5) / most * weights.sum()
    kept, hits = np.unique(np.searchsorted(weights.cumsum(), points), return_counts=True)
    return kept, hits / most * weights.sum()
