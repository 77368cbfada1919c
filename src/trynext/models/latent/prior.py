"""Drawing θ and π, and the parameters η of the prior that the classes share.

    π_c     ~ Gamma(κ, 1)                         so that π, normalised, is Dirichlet(κ)
    θ_c,a,y ~ Gamma(τ · mean_c,a,y, 1)            so that θ_c,a, normalised, is Dirichlet(τ · mean_c,a)
    mean_c,a = softmax_y(base_a,y + score_y · loadings_a · traits_c), with scores in even steps from −½ to ½
    traits ~ Normal(0, 1), and log τ and log κ are normal
    each column of base and of loadings ~ Normal(μ, σ²), where σ² = ν · own² / χ²_ν and μ ~ Normal(0, (σ · mean / own)²)

With a large τ the model acts as one of correlated continuous traits, and with a small τ the classes are free.
Given z, u and v, the steps are:

1. A random-walk Metropolis step for each row of traits, base and loadings, for τ and for κ. θ, π, μ and σ are
   integrated out, which leaves Π Γ(shape + count) / (Γ(shape) (1 + exposure)^shape) times the prior.
2. θ and π ~ Gamma(shape + count, rate 1 + exposure).
3. The sum of each θ_c,a ~ Gamma(τ, 1), and that of π ~ Gamma(C κ, 1). With u and v integrated out the likelihood
   ignores these sums, so their conditional is their prior. They would otherwise move slowly, and hold τ and κ back.
"""

import math
from typing import NamedTuple

import numpy as np

from trynext.models.latent.state import KAPPA, TAU, TRAITS, Parameters, Prior, Tally, signed
from trynext.models.latent.variates import Source, exponential, gamma, normal, uniform
from trynext.numerics.arrays import Floats
from trynext.runtime.compiled import helper


class _LogNormal(NamedTuple):
    mean: float
    spread: float


class _Spreads(NamedTuple):
    """The spread of a column's `mean`, and a guess at its `own` spread about that mean."""

    mean: float
    own: float


# τ is from 0.6 to 32 in 95% of the prior: from classes that are nearly pure to classes that keep to the traits.
_TAU_PRIOR = _LogNormal(1.5, 1.0)
# κ has the median ½, so that classes which the data do not need stay nearly empty.
_KAPPA_PRIOR = _LogNormal(-0.7, 1.0)
# In log odds. Treatments may all be good or all be poor, and are guessed to differ less from each other than that.
_BASE_SPREADS = _Spreads(1.5, 0.8)
_LOADING_SPREADS = _Spreads(2.0, 1.0)
# ν: the guess at a column's own spread weighs as much as three treatments.
_GUESS_WEIGHT = 3

# The proposals affect only how fast a chain mixes. Each step is about the spread of its prior, or less where many
# counts bear on it. A row's step is scaled by this least share plus a uniform draw, to suit rows of few counts or many.
_TRAIT_STEP, _BASE_STEP, _LOADING_STEP, _LOG_STEP = 1.0, 0.6, 1.5, 0.3
_LEAST_STEP = 0.2

# A Gamma draw of small shape can be 0, which would then be divided by. No chance this small changes any advice.
_SMALLEST, _NOT_ZERO = 1e-12, 1e-200
# Up to this count, a ratio of Γ functions is taken as a product. That of so many levels stays far from an overflow.
_SHORT_PRODUCT, _LEVELS_PER_LOG = 8, 4


class PriorRoom(NamedTuple):
    """Scratch space: θ's `counts` and log(1 + exposure), both (slots, C), and the log marginal likelihoods (k, C) that
    follow. `shapes` is (m,), and `old` holds the row that a proposal replaced.
    """

    counts: Floats
    log_rates: Floats
    current: Floats
    proposed: Floats
    shapes: Floats
    old: Floats


def prior_room(treatments: int, levels: int, classes: int) -> PriorRoom:
    counts, log_rates = np.zeros((2, treatments * levels, classes))
    current, proposed = np.zeros((2, treatments, classes))
    return PriorRoom(counts, log_rates, current, proposed, np.zeros(levels), np.zeros(max(levels, TRAITS)))


@helper
def draw_prior(prior: Prior, exposures: Floats, room: PriorRoom, random: Source) -> None:
    """Step 1 for θ, whose counts are in `room`. Each move changes one row or τ, and so one block of the fits."""
    (treatments, classes), current, proposed = room.current.shape, room.current, room.proposed
    for slot in range(len(exposures)):
        for c in range(classes):
            room.log_rates[slot, c] = math.log(1 + exposures[slot, c])
    everything = signed(0), treatments, signed(0), classes
    _fit(current, room, prior, everything)

    for move in range(classes + 2 * treatments + 1):
        place = move - classes
        if place < 0:
            values, block = prior.traits[move], (0, treatments, move, move + 1)
            gain = -_log_normal(values)
            _nudge(values, room.old, _TRAIT_STEP, random)
            gain += _log_normal(values)
        elif place < 2 * treatments:
            is_base = place < treatments
            table, row = (prior.base, place) if is_base else (prior.loadings, place - treatments)
            step, spreads = (_BASE_STEP, _BASE_SPREADS) if is_base else (_LOADING_STEP, _LOADING_SPREADS)
            values, block, gain = table[row], (row, row + 1, 0, classes), -_log_columns(table, spreads)
            _nudge(values, room.old, step, random)
            gain += _log_columns(table, spreads)
        else:
            values, block = prior.concentrations[TAU : TAU + 1], everything
            room.old[0] = values[0]
            values[0], gain = _rescaled(values[0], _TAU_PRIOR, random)

        _fit(proposed, room, prior, block)
        for treatment in range(block[0], block[1]):
            for c in range(block[2], block[3]):
                gain += proposed[treatment, c] - current[treatment, c]
        if gain > -exponential(random):
            for treatment in range(block[0], block[1]):
                for c in range(block[2], block[3]):
                    current[treatment, c] = proposed[treatment, c]
        else:
            for column in range(len(values)):
                values[column] = room.old[column]


@helper
def draw_theta(parameters: Parameters, exposures: Floats, room: PriorRoom, random: Source) -> None:
    """Steps 2 and 3."""
    prior, theta, shapes = parameters.prior, parameters.theta, room.shapes
    treatments, levels, classes = theta.shape
    for treatment in range(treatments):
        for c in range(classes):
            _shapes(shapes, prior, treatment, c)
            total = 0.0
            for level in range(levels):
                slot = treatment * levels + level
                shape, rate = shapes[level] + room.counts[slot, c], 1 + exposures[slot, c]
                parameters.theta_mean[treatment, level, c] = shape / rate
                theta[treatment, level, c] = gamma(random, shape) / rate + _NOT_ZERO
                total += theta[treatment, level, c]
            scale = _floored(gamma(random, prior.concentrations[TAU]))
            for level in range(levels):
                theta[treatment, level, c] = scale * _floored(theta[treatment, level, c] / total)


@helper
def draw_pi(parameters: Parameters, tally: Tally, random: Source) -> None:
    concentrations, (counts, exposures) = parameters.prior.concentrations, tally
    old, total, classes = concentrations[KAPPA], 0.0, len(parameters.pi)
    new, gain = _rescaled(old, _KAPPA_PRIOR, random)
    for c in range(classes):
        gain += _log_rising(new, counts[c]) - _log_rising(old, counts[c]) - (new - old) * math.log1p(exposures[c])
    concentrations[KAPPA] = old if gain < -exponential(random) else new
    for c in range(classes):
        shape, rate = concentrations[KAPPA] + counts[c], 1 + exposures[c]
        parameters.pi_mean[c] = shape / rate
        parameters.pi[c] = _floored(gamma(random, shape)) / rate
        total += parameters.pi[c]
    scale = _floored(gamma(random, concentrations[KAPPA] * classes)) / total
    for c in range(classes):
        parameters.pi[c] *= scale


@helper
def _floored(value: float) -> float:
    return _SMALLEST if value < _SMALLEST else value


@helper
def _log_rising(shape: float, count: float) -> float:
    """log Γ(shape + count) / Γ(shape)."""
    return math.lgamma(shape + count) - math.lgamma(shape)


@helper
def _shapes(shapes: Floats, prior: Prior, treatment: int, c: int) -> None:
    tilt, total, levels = 0.0, 0.0, len(shapes)
    for trait in range(TRAITS):
        tilt += prior.loadings[treatment, trait] * prior.traits[c, trait]
    step = tilt / (levels - 1) if levels > 1 else 0.0
    # Only ratios matter, so the middle level needs no exponential.
    middle = levels // 2
    for level in range(levels):
        score = prior.base[treatment, level] - prior.base[treatment, middle] + step * (level - middle)
        shapes[level] = 1.0 if level == middle else math.exp(score)
        total += shapes[level]
    for level in range(levels):
        shapes[level] = prior.concentrations[TAU] * _floored(shapes[level] / total)


@helper
def _fit(into: Floats, room: PriorRoom, prior: Prior, block: tuple[int, int, int, int]) -> None:
    """For a range of treatments and one of classes, Σ_y log ∫ Gamma(θ; shape, 1) θ^count exp(−θ · exposure) dθ, less
    the terms without the shapes.
    """
    counts, log_rates, shapes = room.counts, room.log_rates, room.shapes
    levels = len(shapes)
    for treatment in range(block[0], block[1]):
        for c in range(block[2], block[3]):
            total, product, results = 0.0, 1.0, 0.0
            for level in range(levels):
                results += counts[treatment * levels + level, c]
            if results > 0:
                _shapes(shapes, prior, treatment, c)
                for level in range(levels):
                    shape, count = shapes[level], counts[treatment * levels + level, c]
                    total -= shape * log_rates[treatment * levels + level, c]
                    factor = shape
                    for _ in range(signed(count) if count < _SHORT_PRODUCT else _SHORT_PRODUCT):
                        product, factor = product * factor, factor + 1
                    if count > _SHORT_PRODUCT:
                        total += _stirling(shape + count) - _stirling(factor)
                    if level % _LEVELS_PER_LOG == _LEVELS_PER_LOG - 1 or level == levels - 1:
                        total, product = total + math.log(product), 1.0
            into[treatment, c] = total


@helper
def _stirling(x: float) -> float:
    """log Γ(x) less a constant. From `_SHORT_PRODUCT` on it is within 4e-10, at a fraction of the cost of lgamma."""
    inverse = 1 / x
    square = inverse * inverse
    return (x - 0.5) * math.log(x) - x + inverse * (1 / 12 - square * (1 / 360 - square / 1260))


@helper
def _nudge(values: Floats, old: Floats, step: float, random: Source) -> None:
    step *= _LEAST_STEP + uniform(random)
    for column in range(len(values)):
        old[column] = values[column]
        values[column] += step * normal(random)


@helper
def _rescaled(value: float, prior: _LogNormal, random: Source) -> tuple[float, float]:
    """A proposal one step away in the logarithm, and the change in that logarithm's log density."""
    old = math.log(value)
    new = old + _LOG_STEP * normal(random)
    return math.exp(new), (old - new) * (old + new - 2 * prior.mean) / (2 * prior.spread * prior.spread)


@helper
def _log_normal(values: Floats) -> float:
    total = 0.0
    for place in range(len(values)):
        total -= values[place] * values[place] / 2
    return total


@helper
def _log_columns(table: Floats, spreads: _Spreads) -> float:
    """The log prior of columns that are each normal, with their mean and variance integrated out."""
    rows, total = len(table), 0.0
    guess = spreads.own * spreads.own
    weight = guess / (spreads.mean * spreads.mean)
    for column in range(table.shape[1]):
        first, second = 0.0, 0.0
        for row in range(rows):
            first += table[row, column]
            second += table[row, column] * table[row, column]
        squares = _GUESS_WEIGHT * guess + second - first * first / (rows + weight)
        total -= (_GUESS_WEIGHT + rows) / 2 * math.log(squares)
    return total
