"""A sampler for a mixture of factor models.

Subject i has the features x, a class c, a scale s and factors f. Its latent outcome under treatment a is

    z[a] = intercept[a] + offset[c, a] + x · effects[:, a] + f · loadings[:, a] + s · noise[a]

with f ~ N(0, s² I), noise[a] ~ N(0, variance[a]), P(c) = softmax((1, x) · gates) and P(s | c) = tails[c]. The first
factor is the subject's level. Each row of coefficients is normal about a mean that the treatments share, and each block
of rows learns its spread, so that idle covariates, classes and factors fade.

Untried outcomes are integrated out. That is right where the choice of each trial rests on the covariates and the
earlier results, as in a log that stops on success. Every step is a Gibbs draw, except a Langevin step for the gates.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtr, ndtri

from trynext.models.measured.warp import REACH, Warp
from trynext.numerics.arrays import Flags, Floats, Ints, distinct_rows, relative_exp

SCALES = 1.7 ** np.arange(-3.0, 4.0)
MOST_FACTORS = 12
# A tie that takes up more of the latent scale than this is far from one value in its middle.
WIDE = 0.75

# Pseudo-subjects at each scale: tails are normal until the data say otherwise.
_TAIL_PRIOR = np.array([0.05, 0.1, 0.5, 4.0, 0.5, 0.1, 0.05])
# The inverse-gamma rate of a block's variance, which lets it fade to a spread of about 0.03.
_FADED = 0.002
_LEAST_VARIANCE = 1e-6
_SETTLING_TIES = 10


@dataclass(frozen=True, eq=False)
class Observed:
    """Training subjects. Each result lies between `low` and `high` (n, k) on the latent scale."""

    tried: Flags
    low: Floats
    high: Floats
    features: Floats

    @classmethod
    def of(cls, table: Floats, features: Floats, warp: Warp) -> Self:
        tried = ~np.isnan(table)
        low, high = (np.where(tried, end, 0) for end in warp.interval(table, np.arange(table.shape[1])))
        return cls(tried, low, high, features)


class Draw(NamedTuple):
    """One state of the parameters. `centres` (classes, k) are the intercepts plus the offsets."""

    centres: Floats
    effects: Floats
    loadings: Floats
    variances: Floats
    gates: Floats
    tails: Floats


def between(low: Floats, high: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """Standard normal draws within limits, and the chance of lying within them."""
    # The lower tail keeps its precision, so an interval in the upper one is mirrored.
    sign = np.where(low > -high, -1.0, 1.0)
    start, end = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    below = ndtr(start)
    chance = ndtr(end) - below
    share = below + uniform * chance
    return sign * np.where(share > 0, ndtri(share.clip(1e-300, 1 - 1e-16)).clip(start, end), end), chance


class Chain:
    """`blocks` are those of `Features`."""

    def __init__(self, data: Observed, blocks: Ints, classes: int, random: np.random.Generator) -> None:
        self.random, self.classes, self.blocks = random, classes, blocks
        k = data.tried.shape[1]
        factors = min(max(k - 1, 1), MOST_FACTORS)
        self._offsets, self._effects = slice(1, 1 + classes), slice(1 + classes, 1 + classes + len(blocks))
        self._loadings = slice(self._effects.stop, None)
        first_factor = 2 + blocks.max(initial=-1) + 1
        self._row_blocks = np.r_[0, np.ones(classes, np.int64), 2 + blocks, first_factor + np.arange(factors)]
        self._take(data)

        means = self.latent.sum(axis=0) / (data.tried.sum(axis=0) + 1)
        self.coefficients = np.zeros((len(self._row_blocks), k))
        self.coefficients[0] = means
        self.coefficients[self._offsets] = random.normal(0, 0.3, (classes, k)) * (classes > 1)
        self.coefficients[self._loadings.start] = 0.5
        self.shared = self.coefficients.mean(axis=1)
        self.spreads = np.full(len(self._row_blocks), 0.25)
        self.variances = 0.3 + (self._wide**2).sum(axis=0) / 12 / (self._mask.sum(axis=0) + 1)
        self.gates, self.gate_spreads = np.zeros((1 + len(blocks), classes)), np.r_[4.0, np.ones(len(blocks))]
        self.tails = np.tile(_TAIL_PRIOR / _TAIL_PRIOR.sum(), (classes, 1))

    def attach(self, data: Observed) -> None:
        """Change the subjects and keep the parameters, which wide ties would spoil before they had settled."""
        self._take(data)
        for _ in range(_SETTLING_TIES * bool(self._wide.any())):
            self._draw_subjects()
            self._draw_ties()

    def _take(self, data: Observed) -> None:
        self.data, self._mask = data, data.tried.astype(np.float64)
        first, self._pattern, _ = distinct_rows(data.tried)
        self._patterns = self._mask[first]
        self._tied = np.nonzero(data.low < data.high)
        self._rows = [np.flatnonzero(column) for column in data.tried.T]
        self._gate_design = np.column_stack([np.ones(len(data.tried)), data.features])
        self._gate_curvature = self._gate_design.T @ self._gate_design / 2
        low, high = data.low, data.high
        self.latent = (np.where(np.isinf(low), high - 1, low) + np.where(np.isinf(high), low + 1, high)) / 2
        self._wide = np.where((high - low > WIDE) & np.isfinite(high - low), high - low, 0)
        if self._wide.any():
            self.latent += self._wide * (self.random.random(low.shape) - 0.5)
        self.scales = np.ones(len(data.tried))

    def run(self, sweeps: int, level_only: bool = False) -> Draw:
        """With `level_only`, the other factors are held at zero, which lets the classes find their subgroups first."""
        for _ in range(sweeps):
            if level_only:
                self.coefficients[self._loadings][1:] = 0
            self._draw_subjects()
            self._draw_ties()
            self._draw_coefficients()
            self._draw_priors()
            if self.classes > 1:
                self._draw_gates()
        rows = self.coefficients.copy()
        return Draw(
            rows[0] + rows[self._offsets],
            rows[self._effects],
            rows[self._loadings],
            self.variances,
            self.gates,
            self.tails,
        )

    def completed(self) -> Floats:
        """A draw of the whole latent table."""
        noise = self.random.standard_normal(self.latent.shape) * self.scales[:, None] * np.sqrt(self.variances)
        return self._design @ self.coefficients + noise

    def replicated(self) -> Floats:
        """Like `completed`, but with new factors, so that only the classes and scales are the subjects' own."""
        loadings = self.coefficients[self._loadings]
        factors = self.random.standard_normal((len(self.scales), len(loadings))) * self.scales[:, None]
        return self.completed() + (factors - self._design[:, self._loadings]) @ loadings

    def log_densities(self) -> Floats:
        """Of each subject's latent values under the present parameters, but for a constant."""
        distances, roots, *_ = self._distances()
        logs = log_softmax(self._gate_design @ self.gates, axis=1)[:, :, None] + np.log(self.tails)
        logs -= distances[:, :, None] / (2 * SCALES**2) + self._mask.sum(axis=1)[:, None, None] * np.log(SCALES)
        sizes = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1) - self._patterns @ np.log(self.variances) / 2
        return np.asarray(logsumexp(logs, axis=(1, 2)) + sizes[self._pattern])

    def _distances(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each subject's squared distance (n, classes) with the factors integrated out, by Woodbury's identity.

        Then, for each pattern, the root of the factors' covariance, and the subjects' and the classes' pulls on them.
        """
        rows, pattern = self.coefficients, self._pattern
        offsets, loadings = rows[self._offsets], rows[self._loadings]
        residuals = self._mask * (self.latent - rows[0] - self.data.features @ rows[self._effects])
        weighted, precisions = residuals / self.variances, self._patterns / self.variances
        information = np.eye(len(loadings)) + _weighted_products(precisions, loadings, loadings)
        roots = np.linalg.inv(np.linalg.cholesky(information))
        own = np.einsum("nij,nj->ni", roots[pattern], weighted @ loadings.T)
        of_classes = roots @ _weighted_products(precisions, loadings, offsets)
        distances = (precisions @ offsets.T**2 - (of_classes**2).sum(axis=1))[pattern]
        distances += 2 * (np.einsum("ni,nic->nc", own, of_classes[pattern]) - weighted @ offsets.T)
        distances += (np.einsum("na,na->n", weighted, residuals) - np.einsum("ni,ni->n", own, own))[:, None]
        return distances, roots, own, of_classes

    def _draw_subjects(self) -> None:
        """Each class and scale, and then the factors."""
        (distances, roots, own, of_classes), pattern = self._distances(), self._pattern
        everyone = np.arange(len(self.latent))
        log_tails, place = np.log(self.tails), np.searchsorted(SCALES, self.scales * 0.99)
        fits = self._gate_design @ self.gates + log_tails.T[place] - distances / (2 * self.scales[:, None] ** 2)
        self.members = self._chosen(fits)
        fits = log_tails[self.members] - distances[everyone, self.members, None] / (2 * SCALES**2)
        place = self._chosen(fits - self._patterns.sum(axis=1)[pattern, None] * np.log(SCALES))
        self.scales = SCALES[place]
        counts = np.bincount(self.members * len(SCALES) + place, minlength=self.tails.size).reshape(self.tails.shape)
        # A small class borrows its tails from everyone.
        tails = self.random.gamma(counts + _TAIL_PRIOR + 5 * counts.sum(axis=0) / len(place)) + 1e-12
        self.tails = tails / tails.sum(axis=1, keepdims=True)

        own += self.scales[:, None] * self.random.standard_normal(own.shape) - of_classes[pattern, :, self.members]
        factors = np.einsum("nji,nj->ni", roots[pattern], own)
        indicators = np.eye(self.classes)[self.members] * (self.classes > 1)
        self._design = np.column_stack([np.ones(len(own)), indicators, self.data.features, factors])

    def _chosen(self, logs: Floats) -> Ints:
        totals = relative_exp(logs).cumsum(axis=1)
        return (totals < self.random.random((len(logs), 1)) * totals[:, -1:]).sum(axis=1)

    def _draw_ties(self) -> None:
        who, what = self._tied
        if len(who):
            means, spreads = (
                (self._design @ self.coefficients)[who, what],
                self.scales[who] * self.variances[what] ** 0.5,
            )
            low, high = ((end[who, what] - means) / spreads for end in (self.data.low, self.data.high))
            drawn = means + spreads * between(low, high, self.random.random(len(who)))[0]
            self.latent[who, what] = drawn.clip(-REACH, REACH)

    def _draw_coefficients(self) -> None:
        design, targets = self._design / self.scales[:, None], self.latent / self.scales[:, None]
        if self.data.tried.all():
            products = (design.T @ design)[None]
        else:
            products = np.array([part.T @ part for part in (design[rows] for rows in self._rows)])
        precision = products / self.variances[:, None, None] + np.diag(1 / self.spreads)
        pull = targets.T @ design / self.variances[:, None] + self.shared / self.spreads
        pull += np.einsum("aij,aj->ai", np.linalg.cholesky(precision), self.random.standard_normal(pull.shape))
        self.coefficients = np.linalg.solve(precision, pull[:, :, None])[:, :, 0].T.copy()
        if self.classes == 1:
            self.coefficients[self._offsets] = 0

        squares = (self._mask * (targets - design @ self.coefficients) ** 2).sum(axis=0)
        # The variances are inverse gamma with shape 2, and a rate that the treatments share.
        rate = self.random.gamma(1 + 2 * len(squares)) / (1 + (1 / self.variances).sum())
        shapes = 2 + np.array([len(rows) for rows in self._rows]) / 2
        self.variances = np.maximum((rate + squares / 2) / self.random.gamma(shapes), _LEAST_VARIANCE)

    def _draw_priors(self) -> None:
        k = self.coefficients.shape[1]
        precision = k / self.spreads + 1 / self._shared_spreads()
        self.shared = self.coefficients.sum(axis=1) / self.spreads / precision
        self.shared += self.random.standard_normal(len(precision)) / np.sqrt(precision)
        self.shared[self._loadings][1:] = 0
        squares = ((self.coefficients - self.shared[:, None]) ** 2).sum(axis=1)
        self.spreads = self._block_variances(self._row_blocks, squares, k, _FADED)
        # The treatments' means may well differ, however alike the few that have many results are.
        self.spreads[0] = max(self.spreads[0], 0.05)

    def _shared_spreads(self) -> Floats:
        spreads = self._block_variances(self._row_blocks, self.shared**2, 1, 10 * _FADED)
        spreads[[0, self._loadings.start]] = 1
        return spreads

    def _block_variances(self, blocks: Ints, squares: Floats, each: int, rate: float) -> Floats:
        shapes = 0.5 + np.bincount(blocks) * each / 2
        return np.minimum((rate + np.bincount(blocks, squares) / 2) / self.random.gamma(shapes), REACH)[blocks]

    def _draw_gates(self) -> None:
        """Böhning's bound on the curvature of a softmax gives a step that cannot overshoot."""
        root = np.linalg.inv(np.linalg.cholesky(self._gate_curvature + np.diag(1 / self.gate_spreads)))
        members = np.eye(self.classes)[self.members]
        for _ in range(2):
            chances = relative_exp(self._gate_design @ self.gates)
            chances /= chances.sum(axis=1, keepdims=True)
            slope = self._gate_design.T @ (members - chances) - self.gates / self.gate_spreads[:, None]
            self.gates = self.gates + root.T @ (root @ slope + np.sqrt(2) * self.random.standard_normal(slope.shape))
        if len(self.blocks):
            squares = (self.gates[1:] ** 2).sum(axis=1)
            self.gate_spreads[1:] = self._block_variances(self.blocks, squares, self.classes, 0.05)


def _weighted_products(weights: Floats, left: Floats, right: Floats) -> Floats:
    """`left` diag(w) `right`ᵀ for each row w of `weights`."""
    pairs = (left[:, None] * right).reshape(-1, left.shape[1])
    return (weights @ pairs.T).reshape(len(weights), len(left), len(right))
