"""What a trial costs, by its treatment, its outcome and the covariates.

The log of the expected cost is linear in the outcome's and the covariates' columns. Each treatment's coefficients are
normal about shared ones, and each block's spread is estimated by MacKay's rule, so that effects without evidence fade.
The fit is by gamma quasi-likelihood, which aims at the mean and allows costs of zero. Some subjects are dearer
throughout: the log ratios of paid to expected costs have a normal level for each subject.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_AMOUNT
from trynext.data.schema import Profile, Schema
from trynext.messages.errors import InputError, refusal
from trynext.models.features import Features
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, Ints, Outcomes, members

_KNOT_SHARES = (0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1)
_MOST_TRIALS = 100_000
_MOST_OTHERS = 200
_ROUNDS = 40
# Of a cost to the expected one, so that a free trial has a logarithm.
_LEAST_RATIO = 1e-4


@dataclass(frozen=True, eq=False)
class TrialCosts:
    """One subject's expected costs (k, outcomes), at each level or at the oriented measurements in `knots`."""

    by_outcome: Floats
    knots: Floats

    def at(self, outcomes: Outcomes) -> Floats:
        """The expected costs (..., k) of trials with these oriented measurements or levels' indices. NaN gives NaN."""
        place = np.interp(np.nan_to_num(outcomes), self.knots, np.arange(len(self.knots)))
        below = place.astype(np.intp)
        above, treatments = np.minimum(below + 1, len(self.knots) - 1), np.arange(len(self.by_outcome))
        low, high = self.by_outcome[treatments, below], self.by_outcome[treatments, above]
        return np.where(np.isnan(outcomes), np.nan, low + (place - below) * (high - low))


@dataclass(frozen=True, eq=False)
class CostModel:
    """`bases` (k, knots) and `effects` (features, k) are logs. `others` has the features of some training subjects.

    `ratios` has the mean of the log of paid over expected costs, and its variances between and within subjects.
    """

    features: Features
    knots: Floats
    bases: Floats
    effects: Floats
    ratios: Floats
    others: Floats

    @classmethod
    def fitted(cls, cohort: Cohort) -> Self:
        if cohort.costs is None or np.isnan(cohort.costs).all():
            raise refusal("The data hold no costs to learn from. Name their column with --cost-column.")
        if not np.nanmax(cohort.costs):
            raise refusal("Every cost in --cost-column is 0, so there is nothing to weigh. Leave it out.")
        who, what = np.nonzero(~np.isnan(cohort.costs))
        if len(who) > _MOST_TRIALS:
            kept = np.random.default_rng(0).random(len(cohort))[who] < _MOST_TRIALS / len(who)
            who, what = who[kept], what[kept]
        costs, features = cohort.costs[who, what], Features.of(cohort)
        if cohort.measurements is None:
            outcomes, knots = (
                cohort.outcomes[who, what].astype(np.float64),
                np.arange(float(len(cohort.schema.scale.levels))),
            )
        else:
            outcomes = cohort.oriented[who, what]
            knots = np.unique(np.quantile(outcomes, _KNOT_SHARES, method="nearest"))
        # A ramp for each gap between knots makes neighbouring outcomes cost alike where data are few.
        ramps = (np.interp(outcomes, knots, np.arange(len(knots)))[:, None] - np.arange(len(knots) - 1)).clip(0, 1)
        rows = features.rows(cohort.categories, cohort.numbers)
        columns = np.hstack([ramps, rows[who]])
        centre = columns.mean(axis=0)
        design = np.column_stack([np.ones(len(who)), columns - centre])
        blocks = np.unique(np.r_[0, np.ones(len(knots) - 1), 2 + features.blocks], return_inverse=True)[1]
        unit = float(np.nanmean(cohort.costs))
        coefficients, expected = _regression(design, who, what, costs / unit, blocks, len(cohort.schema.treatments))
        start = np.log(unit) + coefficients[:, 0] - coefficients[:, 1:] @ centre
        bases = np.column_stack([start, coefficients[:, 1 : len(knots)]]).cumsum(axis=1)
        ordered = rows[np.lexsort(rows.T)] if rows.size else rows[:1]
        others = ordered[((np.arange(_MOST_OTHERS) + 0.5) * len(ordered) / _MOST_OTHERS).astype(np.intp)]
        ratios = _ratios(np.log(np.maximum(costs / unit / expected, _LEAST_RATIO))[costs > 0], who[costs > 0])
        return cls(features, knots, bases, coefficients[:, len(knots) :].T.copy(), ratios, others)

    def belief(self, profile: Profile) -> TrialCosts:
        """The costs for a subject with these covariates. An unknown one is averaged over the training subjects."""
        row, known = self.features.row(profile)
        rows = row[None] if known.all() else np.where(known, row, self.others)
        factors = np.exp(rows @ self.effects).mean(axis=0)
        return TrialCosts(np.exp(self.bases) * factors[:, None], self.knots)

    def key(self, profile: Profile) -> bytes:
        """Equal for profiles that have the same costs."""
        return self.features.key(profile)

    def to_arrays(self) -> Arrays:
        own = {name: getattr(self, name) for name in ("knots", "bases", "effects", "ratios", "others")}
        return {**self.features.to_arrays(), **own}

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        features, k = Features.from_arrays(arrays, schema), len(schema.treatments)
        shape = (None if schema.scale.continuous else len(schema.scale.levels),)
        knots = stored(arrays, "knots", np.float64, shape, -MAX_AMOUNT, MAX_AMOUNT)
        if not len(knots) or (np.diff(knots) <= 0).any():
            raise InputError("the outcomes of its costs do not rise")
        return cls(
            features,
            knots,
            stored(arrays, "bases", np.float64, (k, len(knots)), -700, 300),
            stored(arrays, "effects", np.float64, (len(features), k), -100, 100),
            stored(arrays, "ratios", np.float64, (3,), np.array([-100, 0, 1e-9]), 1e4),
            stored(arrays, "others", np.float64, (_MOST_OTHERS, len(features)), -100, 100),
        )


def _regression(
    design: Floats, subjects: Ints, treatments: Ints, costs: Floats, blocks: Ints, k: int
) -> tuple[Floats, Floats]:
    """Each treatment's coefficients (k, columns), and the expected costs, by Fisher scoring."""
    rows = members(treatments)
    parts = [design[own] for own in rows] + [design[:0]] * (k - len(rows))
    rows += [treatments[:0]] * (k - len(rows))
    products = np.array([part.T @ part for part in parts])
    coefficients = np.zeros((k, design.shape[1]))
    coefficients[:, 0] = [np.log(costs[own].mean() + 1e-6) if len(own) else 0 for own in rows]
    logs = coefficients[treatments, 0]
    own_spreads, shared_spreads = np.ones((2, design.shape[1]))
    for _ in range(_ROUNDS):
        residuals = costs / np.exp(logs) - 1
        # One made-up trial that is off by a half keeps a handful of costs from passing for exact.
        dispersion = (residuals[costs > 0] @ residuals[costs > 0] + 0.25) / ((costs > 0).sum() + 1)
        pulls = np.array([(logs + residuals)[own] @ part for own, part in zip(rows, parts, strict=True)]) / dispersion
        covariances = np.linalg.inv(products / dispersion + np.diag(1 / own_spreads))
        passed = covariances / own_spreads[:, None]
        # One subject's trials are dear or cheap together, so they say less about what the treatments share.
        repeats = max((np.bincount(subjects, residuals) ** 2).sum() / (residuals @ residuals + 1e-12), 1)
        information = (passed @ products).sum(axis=0) / (dispersion * repeats)
        shared_covariance = np.linalg.inv(information + np.diag(1 / shared_spreads))
        shared = shared_covariance @ np.einsum("aij,aj->i", passed, pulls) / repeats
        wanted = np.einsum("aij,aj->ai", covariances, pulls + shared / own_spreads)

        settled = (1 - passed.diagonal(axis1=1, axis2=2)).sum(axis=0)
        own_spreads = _spreads(blocks, ((wanted - shared) ** 2).sum(axis=0), settled)
        shared_spreads = _spreads(blocks, shared**2, 1 - shared_covariance.diagonal() / shared_spreads)
        own_spreads[0], shared_spreads[0] = max(own_spreads[0], 0.1), 100
        for treatment, (own, part) in enumerate(zip(rows, parts, strict=True)):
            step = wanted[treatment] - coefficients[treatment]
            # A full step can overshoot where a cost is many times the expected one.
            coefficients[treatment] += step / max(np.abs(part @ step).max(initial=0), 1)
            logs[own] = part @ coefficients[treatment]
    return coefficients, np.exp(logs)


def _spreads(blocks: Ints, squares: Floats, settled: Floats) -> Floats:
    """Each block's sum of squares, over the number of its coefficients that the data have settled."""
    return ((np.bincount(blocks, squares) + 1e-5) / (np.bincount(blocks, settled).clip(0) + 1e-2))[blocks].clip(max=25)


def _ratios(logs: Floats, subjects: Ints) -> Floats:
    centred = logs - logs.mean()
    sizes = np.bincount(subjects)
    products = (np.bincount(subjects, centred) ** 2).sum() - centred @ centred
    between = np.clip(products / (sizes @ (sizes - 1) + 20), 0, 0.95 * centred.var())
    return np.array([logs.mean(), between, centred.var() - between + 1e-6])
