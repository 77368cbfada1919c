"""Drawing θ and π, and the prior that the classes share.

The prior mean of θ is a small factor model, and τ says how closely the classes keep to it. With a large τ the model
acts as one of correlated continuous traits, and with a small τ the classes are free. The data decide.
The prior's parameters take Metropolis steps with θ and π integrated out.
"""

import math

import numpy as np

from trynext.arrays import Floats
from trynext.compiled import helper
from trynext.models.latent.state import TRAITS, Parameters, Prior

_SMALLEST = 1e-12
# The mean and spread of log τ and of log κ.
_LOG_TAU, _TAU_SPREAD = 1.5, 1.0
_LOG_KAPPA, _KAPPA_SPREAD = -0.7, 1.0
# A column of `base` or `loadings` is normal. These are the spread of its mean, and a guess at its own spread.
_BASE_SPREADS = (1.5, 0.8)
_LOADING_SPREADS = (2.0, 1.0)


@helper
def draw_theta(parameters: Parameters, counts: Floats, exposures: Floats, random: np.random.Generator) -> None:
    """`counts` and `exposures` are (k, m, C)."""
    prior = parameters.prior
    treatments, levels, classes = counts.shape
    evidence = (counts, np.log1p(exposures))
    shapes = np.empty(levels)
    fits, proposed = np.empty((treatments, classes)), np.empty((treatments, classes))
    _fit(fits, prior, evidence, shapes, 0, treatments, 0, classes)

    for c in range(classes):
        old = prior.traits[c].copy()
        gain = _nudge(prior.traits, c, 1.0, random) + _log_normal(prior.traits[c]) - _log_normal(old)
        if not _accept(gain, fits, proposed, prior, evidence, shapes, (0, treatments, c, c + 1), random):
            _restore(prior.traits, c, old)
    for table, step, spreads in ((prior.base, 0.6, _BASE_SPREADS), (prior.loadings, 1.5, _LOADING_SPREADS)):
        for treatment in range(treatments):
            old, before = table[treatment].copy(), _log_columns(table, spreads)
            gain = _nudge(table, treatment, step, random) + _log_columns(table, spreads) - before
            if not _accept(
                gain, fits, proposed, prior, evidence, shapes, (treatment, treatment + 1, 0, classes), random
            ):
                _restore(table, treatment, old)
    tau = prior.concentrations[0]
    gain = _rescale(prior.concentrations, 0, _LOG_TAU, _TAU_SPREAD, random)
    if not _accept(gain, fits, proposed, prior, evidence, shapes, (0, treatments, 0, classes), random):
        prior.concentrations[0] = tau

    for treatment in range(treatments):
        for c in range(classes):
            _shapes(shapes, prior, treatment, c)
            total = 0.0
            for level in range(levels):
                shape, rate = shapes[level] + counts[treatment, level, c], 1 + exposures[treatment, level, c]
                parameters.theta_mean[treatment, level, c] = shape / rate
                parameters.theta[treatment, level, c] = random.standard_gamma(shape) / rate + 1e-200
                total += parameters.theta[treatment, level, c]
            # The likelihood ignores θ's scale, so it is drawn from the prior.
            scale = max(random.standard_gamma(prior.concentrations[0]), _SMALLEST)
            for level in range(levels):
                share = parameters.theta[treatment, level, c] / total
                parameters.theta[treatment, level, c] = scale * max(share, _SMALLEST)


@helper
def draw_pi(parameters: Parameters, counts: Floats, exposures: Floats, random: np.random.Generator) -> None:
    concentrations = parameters.prior.concentrations
    old = concentrations[1]
    gain = _rescale(concentrations, 1, _LOG_KAPPA, _KAPPA_SPREAD, random)
    for c in range(len(counts)):
        log_rate = math.log1p(exposures[c])
        gain += _log_marginal(concentrations[1], counts[c], log_rate) - _log_marginal(old, counts[c], log_rate)
    if gain < -random.standard_exponential():
        concentrations[1] = old
    for c in range(len(counts)):
        shape, rate = concentrations[1] + counts[c], 1 + exposures[c]
        parameters.pi_mean[c] = shape / rate
        parameters.pi[c] = max(random.standard_gamma(shape), _SMALLEST) / rate
    scale = max(random.standard_gamma(concentrations[1] * len(counts)), _SMALLEST) / parameters.pi.sum()
    for c in range(len(counts)):
        parameters.pi[c] *= scale


@helper
def _log_marginal(shape: float, count: float, log_rate: float) -> float:
    """log ∫ Gamma(λ; shape, 1) λ^count exp(−λ · exposure) dλ, less the terms without `shape`."""
    if count > 6:
        return math.lgamma(shape + count) - math.lgamma(shape) - shape * log_rate
    rising = 1.0
    for step in range(int(count)):
        rising *= shape + step
    return (math.log(rising) if count else 0.0) - shape * log_rate


@helper
def _shapes(shapes: Floats, prior: Prior, treatment: int, c: int) -> None:
    tilt, total, levels = 0.0, 0.0, len(shapes)
    for trait in range(TRAITS):
        tilt += prior.loadings[treatment, trait] * prior.traits[c, trait]
    for level in range(levels):
        shapes[level] = math.exp(prior.base[treatment, level] + tilt * (level / max(levels - 1, 1) - 0.5))
        total += shapes[level]
    for level in range(levels):
        shapes[level] = prior.concentrations[0] * max(shapes[level] / total, _SMALLEST)


@helper
def _fit(
    fits: Floats, prior: Prior, evidence: tuple, shapes: Floats, low: int, high: int, first: int, end: int
) -> None:
    """Fill a block of `fits` (k, C) with log marginal likelihoods."""
    counts, log_rates = evidence
    for treatment in range(low, high):
        for c in range(first, end):
            fits[treatment, c] = 0.0
            if log_rates[treatment, 0, c] > 0:
                _shapes(shapes, prior, treatment, c)
                for level in range(len(shapes)):
                    at = treatment, level, c
                    fits[treatment, c] += _log_marginal(shapes[level], counts[at], log_rates[at])


@helper
def _accept(
    gain: float,
    fits: Floats,
    proposed: Floats,
    prior: Prior,
    evidence: tuple,
    shapes: Floats,
    block: tuple[int, int, int, int],
    random: np.random.Generator,
) -> bool:
    """The Metropolis test of a change to `prior` that touches only this block of treatments and classes."""
    low, high, first, end = block
    _fit(proposed, prior, evidence, shapes, low, high, first, end)
    for treatment in range(low, high):
        for c in range(first, end):
            gain += proposed[treatment, c] - fits[treatment, c]
    if not gain > -random.standard_exponential():
        return False
    for treatment in range(low, high):
        for c in range(first, end):
            fits[treatment, c] = proposed[treatment, c]
    return True


@helper
def _nudge(table: Floats, row: int, step: float, random: np.random.Generator) -> float:
    step *= 0.2 + random.random()
    for column in range(table.shape[1]):
        table[row, column] += step * random.standard_normal()
    return 0.0


@helper
def _restore(table: Floats, row: int, old: Floats) -> None:
    for column in range(len(old)):
        table[row, column] = old[column]


@helper
def _rescale(values: Floats, place: int, mean: float, spread: float, random: np.random.Generator) -> float:
    """Propose a step for a log-normal value, and return the change in its log prior."""
    old = math.log(values[place])
    new = old + 0.3 * random.standard_normal()
    values[place] = math.exp(new)
    return ((old - mean) ** 2 - (new - mean) ** 2) / (2 * spread**2)


@helper
def _log_normal(values: Floats) -> float:
    total = 0.0
    for value in values:
        total -= value * value / 2
    return total


@helper
def _log_columns(table: Floats, spreads: tuple[float, float]) -> float:
    """The log prior of columns that are each normal, with their mean and variance integrated out."""
    rows, total = len(table), 0.0
    weight = (spreads[1] / spreads[0]) ** 2
    for column in range(table.shape[1]):
        first, second = 0.0, 0.0
        for row in range(rows):
            first += table[row, column]
            second += table[row, column] ** 2
        total -= (3 + rows) / 2 * math.log(3 * spreads[1] ** 2 + second - first**2 / (rows + weight))
    return total
