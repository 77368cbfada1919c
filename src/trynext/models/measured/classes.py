"""The expert that conditions the posterior draws of `chain` on a subject's results.

Given a draw, a class and a scale, the latent outcomes are jointly normal. So the results weight these components by
their density, and shift each one's draws by a linear regression (Matheron's rule). A result on a bound or in a wide
tie is then drawn from its stretch of the latent scale, and weights the draw by the chance of that (the simulator of
Geweke, Hajivassiliou and Keane).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.messages.errors import InputError
from trynext.models.measured.chain import SCALES, WIDE, Draw, between
from trynext.models.measured.expert import Drawn, Sampler, Subject
from trynext.models.measured.warp import Warp
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, Ints, relative_exp

# For each posterior draw, the training subjects who lend their values of unknown covariates.
_LENDERS = 32
_LARGEST = 1e4


@dataclass(frozen=True, eq=False)
class Classes:
    """`posterior` holds the draws, stacked. `normals` (k, draws) are fixed, so a history always gets one answer."""

    warp: Warp
    posterior: Draw
    normals: NDArray[np.float32]
    shares: Floats

    @classmethod
    def of(cls, warp: Warp, draws: Sequence[Draw], normals: NDArray[np.float32], share: float = 1.0) -> Self:
        return cls(warp, Draw(*map(np.array, zip(*draws, strict=True))), normals, np.array([share]))

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.posterior.variances)

    @cached_property
    def _noise(self) -> NDArray[np.float32]:
        """Draws from each posterior draw's covariance, by a square root that needs no matrix of k by k."""
        noise = []
        for loadings, roots in zip(self.posterior.loadings, self._roots, strict=True):
            _, sizes, axes = np.linalg.svd(loadings / roots, full_matrices=False)
            stretched = self.normals + axes.T * (np.sqrt(1 + sizes**2) - 1) @ (axes @ self.normals)
            noise.append((roots[:, None] * stretched).astype(np.float32))
        return np.array(noise)

    @cached_property
    def _uniforms(self) -> Floats:
        return np.random.default_rng(0).random(self.normals.shape)

    def sampler(self, subject: Subject) -> Sampler:
        posterior, count = self.posterior, len(self.posterior.centres)
        features = _stand_ins(subject, count)
        gates = relative_exp(posterior.gates[:, :1] + features @ posterior.gates[:, 1:])
        priors = (gates / gates.sum(axis=2, keepdims=True))[..., None] * posterior.tails[:, None]
        centres = posterior.centres[:, None] + (features @ posterior.effects)[:, :, None]
        centres = centres.reshape(count, -1, centres.shape[-1]).transpose(0, 2, 1).copy()
        log_priors = np.log(priors.reshape(count, -1, len(SCALES)) + 1e-300)
        return lambda history: self._drawn(centres, log_priors, history)

    def _drawn(self, centres: Floats, log_priors: Floats, history: Floats) -> Drawn:
        """`centres` is (posterior draws, k, components), and `log_priors` (posterior draws, components, scales)."""
        tried = np.flatnonzero(~np.isnan(history))
        low, high = self.warp.interval(history[tried], tried)
        order = np.argsort(is_wide := high - low > WIDE, kind="stable")
        tried, low, high = tried[order], low[order], high[order]
        exact = int((~is_wide).sum())

        loadings = self.posterior.loadings
        covariances = loadings.transpose(0, 2, 1) @ loadings[:, :, tried]
        covariances[:, tried, np.arange(len(tried))] += self.posterior.variances[:, tried]
        roots = np.linalg.cholesky(covariances[:, tried])
        whitening = np.linalg.inv(roots)
        # Each column is what one surprise, in standard units and in the order of `tried`, adds to all the outcomes.
        slopes = covariances @ whitening.transpose(0, 2, 1)
        surprises = whitening[:, :exact, :exact] @ ((low + high)[:exact, None] / 2 - centres[:, tried[:exact]])
        logs = log_priors - (surprises**2).sum(axis=1)[:, :, None] / (2 * SCALES**2) - exact * np.log(SCALES)
        logs -= np.log(roots.diagonal(axis1=1, axis2=2)[:, :exact]).sum(axis=1)[:, None, None]
        means = (centres + slopes[:, :, :exact] @ surprises).astype(np.float32)

        size = self.normals.shape[1]
        counts = _allotted(relative_exp(logs.ravel()), size).reshape(logs.shape)
        scales = np.repeat(np.tile(SCALES.astype(np.float32), counts.size // len(SCALES)), counts.ravel())
        latent, start = np.empty(self.normals.shape, np.float32), 0
        owners = counts.sum(axis=2)
        for draw, end in enumerate(owners.sum(axis=1).cumsum()):
            noise = self._noise[draw, :, start:end]
            explained = (slopes[draw] @ whitening[draw]).astype(np.float32) @ noise[tried]
            latent[:, start:end] = (noise - explained) * scales[start:end] + means[draw].repeat(owners[draw], axis=1)
            start = end

        weights = np.ones(size)
        for place in range(exact, len(tried)):
            slope = slopes[:, :, place].T.astype(np.float32).repeat(owners.sum(axis=1), axis=1) * scales
            mean, spread = latent[tried[place]], slope[tried[place]]
            beyond, chance = between((low[place] - mean) / spread, (high[place] - mean) / spread, self._uniforms[place])
            latent += slope * beyond.astype(np.float32)
            weights *= chance + 1e-30
            weights /= weights.max()
        return Drawn(self.warp.back(latent), weights[None] / weights.sum())

    def to_arrays(self) -> Arrays:
        return {**self.warp.to_arrays(), **self.posterior._asdict(), "normals": self.normals, "shares": self.shares}

    @classmethod
    def from_arrays(cls, arrays: Arrays, treatments: int, features: int) -> Self:
        centres = stored(arrays, "centres", np.float64, (None, None, treatments), -_LARGEST, _LARGEST)
        count, classes, _ = centres.shape
        posterior = Draw(
            centres,
            stored(arrays, "effects", np.float64, (count, features, treatments), -_LARGEST, _LARGEST),
            stored(arrays, "loadings", np.float64, (count, None, treatments), -_LARGEST, _LARGEST),
            stored(arrays, "variances", np.float64, (count, treatments), 1e-7, _LARGEST),
            stored(arrays, "gates", np.float64, (count, 1 + features, classes), -_LARGEST, _LARGEST),
            stored(arrays, "tails", np.float64, (count, classes, len(SCALES)), 0, 1),
        )
        normals = stored(arrays, "normals", np.float32, (treatments, None), -10, 10)
        if not (centres.size and posterior.loadings.size and normals.size):
            raise InputError("its model of measurements holds no draws")
        return cls(
            Warp.from_arrays(arrays, treatments), posterior, normals, stored(arrays, "shares", np.float64, (1,), 0, 1)
        )


def _stand_ins(subject: Subject, draws: int) -> Floats:
    """Features (draws, lenders, features): the subject's own, with the unknown ones from like training subjects."""
    if subject.known.all():
        return np.tile(subject.features, (draws, 1, 1))
    distances = subject.distances()
    nearest = min(max(_LENDERS, len(distances) // 10), len(distances) - 1)
    alike = subject.filled(subject.others[distances <= np.partition(distances, nearest)[nearest]])
    # Even steps through sorted rows give each value its due share.
    places = ((np.arange(draws * _LENDERS) + 0.5) * len(alike) / (draws * _LENDERS)).astype(np.intp)
    return alike[np.lexsort(alike.T[::-1])][places.reshape(_LENDERS, draws).T]


def _allotted(weights: Floats, size: int) -> Ints:
    """Whole numbers in proportion to the weights, which sum to `size`."""
    totals = weights.cumsum()
    return np.diff(np.rint(totals * (size / totals[-1])).astype(np.int64), prepend=0)
