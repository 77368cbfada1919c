"""The expert that takes like training subjects as its draws.

Each training subject's outcomes are shifted, by linear regression, to this subject's covariates and results, and
weighted by how small that shift was (the regression adjustment of Beaumont, Zhang and Balding, 2002). It assumes no
shape, so it keeps what a normal model blurs: options that give the very same result, or that fail only now and then.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.messages.errors import InputError
from trynext.models.measured.expert import Drawn, Sampler, Subject
from trynext.models.measured.warp import REACH, Warp
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats

# Whether the covariates count in a variant's likeness, and its reaches, in multiples of the root of the number of rows.
# It averages over them, since a few near rows alone would miss the rare large gains.
VARIANTS = ((False, (1, 4, np.inf)), (True, (0.5, 2, 8)), (True, (0.1, 0.4)))

# In shifts, the subjects' levels count as this much wider than they are, so that a level is carried over whole.
_LEVEL_IN_SHIFTS = 100.0
# The share of a treatment's own variance that counts as noise, in likeness and in shifts.
_NOISE_IN_LIKENESS, _NOISE_IN_SHIFTS = 0.1, 0.03
# In the first variant, this share of the draws is shifted as a whole instead, until the best results so far agree.
_ANCHORED = 0.4
_RIDGE = 10.0


@dataclass(frozen=True, eq=False)
class Neighbours:
    """`rows` (k, subjects) are latent outcomes without gaps, in the order of `Subject.others`.

    `effects` (features, k) is their regression on the features.
    """

    warp: Warp
    rows: NDArray[np.float32]
    effects: Floats
    shares: Floats

    @classmethod
    def of(cls, warp: Warp, latent: Floats, features: Floats, shares: Floats) -> Self:
        centred = features - features.mean(axis=0)
        effects = np.linalg.solve(centred.T @ centred + _RIDGE * np.eye(centred.shape[1]), centred.T @ latent)
        return cls(warp, latent.T.clip(-REACH, REACH).astype(np.float32, order="C"), effects, shares)

    @cached_property
    def _spread(self) -> tuple[Floats, Floats, float]:
        """A root (k, subjects) of the covariance about the subjects' levels, its diagonal, and the levels' variance."""
        centred = self.rows - self.rows.mean(axis=1, keepdims=True, dtype=np.float64)
        within = centred - centred.mean(axis=0)
        # Otherwise the few subjects whose outcomes differ most would decide the regression.
        sizes = within.std(axis=0)
        evened = within / (sizes + sizes.mean() / 5 + 1e-9)
        evened *= within.std() / (evened.std() + 1e-9) / np.sqrt(len(sizes))
        return evened, (evened**2).sum(axis=1) + 1e-6, float(centred.mean(axis=0).var())

    def sampler(self, subject: Subject) -> Sampler:
        rows = self.rows + ((subject.filled(subject.others) - subject.others) @ self.effects).T.astype(np.float32)
        distances = _relative(subject.distances())
        return lambda history: self._drawn(rows, distances, history)

    def _drawn(self, rows: NDArray[np.float32], apart: Floats, history: Floats) -> Drawn:
        tried = np.flatnonzero(~np.isnan(history))
        gaps = (seen := self.warp.forward(history[tried], tried))[:, None] - rows[tried]
        root, own, level = self._spread
        within, noise = root @ root[tried].T, np.diag(own[tried])
        precision = np.linalg.inv(within[tried] + level + _NOISE_IN_LIKENESS * noise)
        distances = _relative((precision @ gaps * gaps).sum(axis=0))
        covariances = within + _LEVEL_IN_SHIFTS * level
        slopes = covariances @ np.linalg.inv(covariances[tried] + _NOISE_IN_SHIFTS * noise)
        latent = rows + slopes.astype(np.float32) @ gaps.astype(np.float32)
        weights = np.zeros((len(VARIANTS), len(apart)))
        for place in np.flatnonzero(self.shares):
            covariates, reaches = VARIANTS[place]
            for reach in reaches:
                weights[place] += _kernel(distances + covariates * apart, reach, len(tried) + 3 * covariates) / len(
                    reaches
                )
        if self.shares[0] and len(tried):
            lift = (seen.max() - rows[tried].max(axis=0)).astype(np.float32)
            anchored = np.zeros_like(weights)
            anchored[0] = _ANCHORED * weights[0]
            latent, weights = np.hstack([latent, rows + lift]), np.hstack([weights - anchored, anchored])
        return Drawn(self.warp.back(latent), weights)

    def to_arrays(self) -> Arrays:
        return {**self.warp.to_arrays(), "rows": self.rows, "effects": self.effects, "shares": self.shares}

    @classmethod
    def from_arrays(cls, arrays: Arrays, treatments: int, features: int, subjects: int) -> Self:
        rows = stored(arrays, "rows", np.float32, (treatments, subjects), -REACH, REACH)
        if not rows.size:
            raise InputError("its model of measurements holds no draws")
        effects = stored(arrays, "effects", np.float64, (features, treatments), -1e4, 1e4)
        return cls(
            Warp.from_arrays(arrays, treatments),
            rows,
            effects,
            stored(arrays, "shares", np.float64, (len(VARIANTS),), 0, 1),
        )


def _relative(distances: Floats) -> Floats:
    return distances / (distances.mean() + 1e-12)


def _kernel(distances: Floats, reach: float, dimensions: float) -> Floats:
    """Weights that fall as a t density does, over about the distance to the last subject within reach."""
    rank = reach * np.sqrt(len(distances))
    if rank >= len(distances):
        return np.full(len(distances), 1 / len(distances))
    width = np.partition(distances, int(rank))[int(rank)] + 1e-6
    logs = -(4 + dimensions) / 2 * np.log1p(1.5 * distances / width)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
