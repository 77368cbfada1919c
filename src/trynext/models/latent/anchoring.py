"""Moving a kind's mixture as little as possible, until its chances after one result agree with the kind's counts.

A likelihood leaves a treatment free in the classes where it was not tested, and the model then fills it in from other
kinds. That is how a chance can end far from counts that bear on it directly. So we minimise

    − Σ (n_c,a,y + τ θ⁰_c,a,y) log θ_c,a,y  +  λ/2 Σ z²

over θ, where n holds the kind's results by class, θ⁰ is the model, and z is how many standard errors a chance lies
outside the band that its counts allow. The first term makes whatever the data pin down dear to move.

Counts are no guide where earlier results decided who was tested: in a log, or for a reserve drug. So they are used
only for treatments that nearly all of the kind had, unless its subjects come from several unrelated panels.
"""

from typing import NamedTuple

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.latent.descent import minimum
from trynext.models.records import Records
from trynext.numerics.arrays import Flags, Floats, Ints, distinct_rows, sums_by
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS, NEARLY_ALL, angles, contradicts

_PRIOR_SUBJECTS = 2.0  # τ
# λ. The bands are meant as constraints, but counts from different panels can contradict each other.
_STIFFNESS = 200.0
# A count weighs as at most this many subjects, so that one large panel does not drown the others.
_MOST_SUBJECTS = 2000
# A kind is left alone unless some count lies this many standard errors from the model.
_TRIGGER_ERRORS = 3
# A band reaches this many standard errors, and at least this far.
_BAND_ERRORS, _LEAST_BAND = 2.0, 0.025
# The weight of the chances after a middle level. They are many and thin, and searches mostly go on after the worst.
_MIDDLE_WEIGHT = 0.02
# More steps gain little, and each costs as much.
_MOST_STEPS = 300
# Enough to take a chance to 0 or 1, and far from an overflow.
_MOST_TILT = 40.0
# The search is in single precision, where a product of three such numbers is still above 0.
_SMALLEST = 1e-12


class _Bands(NamedTuple):
    """For each result and then for none (rows), and each treatment: the band on the arcsine scale, and its weight."""

    low: Floats
    high: Floats
    weight: Floats


def anchoring_tilts(
    weights: Floats, components: Floats, counts: Floats, draws: int, records: Records, used: Ints
) -> Floats:
    """Log factors for the components (u, m, C) of the `used` treatments, 0 unless counts contradict them.

    `counts` (u, m, C) holds the kind's results by component, once for each of the posterior's `draws`.
    """
    tilts, kept = np.zeros_like(components), np.flatnonzero(records.results[used] >= FEW_SUBJECTS)
    if records.steps is not None or not len(kept):
        return tilts
    components, weights = components[kept], weights / weights.sum()
    hits, trials, weight = _counts(records, used[kept], components.shape[1])
    chances = _chances(_joint(weights, components), components)[0]
    if not (contradicts(chances, hits, trials, _TRIGGER_ERRORS, FEW_SUBJECTS) & (weight > 0)).any():
        return tilts

    rates, size = hits / np.maximum(trials, 1), np.maximum(trials, 1)
    reach = np.maximum(_BAND_ERRORS * np.sqrt(rates * (1 - rates) / size), np.maximum(1 / size, _LEAST_BAND))
    low, high = rates - reach, rates + reach
    # Before any result the model may know better than the counts, if the treatment was tested selectively.
    low[-1], high[-1] = np.minimum(low[-1], chances[-1]), np.maximum(high[-1], chances[-1])
    bands = _Bands(angles(low), angles(high), 4 * _STIFFNESS * np.minimum(trials, _MOST_SUBJECTS) * weight)
    # A treatment that never worked keeps its chance of working. Else it would be made to work in some classes, only
    # to give its failure a meaning.
    movable = hits[-1] > 0
    tilts[kept] = _solve(weights, components, (counts[kept] + _PRIOR_SUBJECTS * components) / draws, bands, movable)
    return tilts


def _counts(records: Records, treatments: Ints, levels: int) -> tuple[Floats, Floats, Floats]:
    """The successes and results of each treatment after each result and after none, and how far each is to count."""
    outcomes = records.outcomes[:, treatments]
    tried, count = outcomes != UNTRIED, len(treatments)
    had = np.column_stack([(outcomes[:, :, None] == np.arange(levels)).reshape(len(tried), -1), np.ones(len(tried))])
    had *= records.weights[:, None]
    hits, trials = had.T @ (outcomes == levels - 1), had.T @ tried

    unselected = (trials[-1] >= NEARLY_ALL * records.weights.sum()) | _is_patchwork(records, tried, outcomes, levels)
    by_level = np.array([1, *[_MIDDLE_WEIGHT] * (levels - 2), 0])
    pairs = np.outer(unselected, unselected) & ~np.eye(count, dtype=bool)
    weight = np.vstack([(pairs[:, None] * by_level[:, None]).reshape(-1, count), unselected])
    return hits, trials, weight * (trials >= FEW_SUBJECTS)


def _is_patchwork(records: Records, tried: Flags, outcomes: np.ndarray, levels: int) -> bool:
    """Whether two common treatments hardly ever meet, for no reason that the data record.

    Testing more after resistance only adds to a panel. Stopping at a success keeps treatments apart too, but leaves
    each subject about one success.
    """
    first, cell, _ = distinct_rows(records.cells)
    weighted = tried * records.weights[:, None]
    by_cell = sums_by(cell, len(first), weighted)
    expected = by_cell.T @ (by_cell / np.bincount(cell, records.weights)[:, None])
    apart = (expected >= ENOUGH_SUBJECTS) & (weighted.T @ tried <= expected / 4)
    return bool(apart.any() and np.average((outcomes == levels - 1).sum(axis=1), weights=records.weights) >= 2)


def _joint(weights: Floats, components: Floats) -> Floats:
    """Each component's weight together with each result, and then with none."""
    joint = np.empty((len(components) * components.shape[1] + 1, len(weights)), components.dtype)
    np.multiply(components.reshape(-1, len(weights)), weights, out=joint[:-1])
    joint[-1] = weights
    return joint


def _chances(joint: Floats, components: Floats) -> tuple[Floats, Floats]:
    """The chance of each treatment's top level after each result and after none, and the chance of that result."""
    mass = joint.sum(axis=1, keepdims=True).astype(np.float64)
    return (joint @ components[:, -1].T / mass).clip(1e-9, 1 - 1e-9), mass


def _single(values: Floats) -> np.ndarray:
    return values.astype(np.float32)


def _solve(weights: Floats, start: Floats, counts: Floats, bands: _Bands, movable: Flags) -> Floats:
    weights, start, counts = (_single(np.maximum(part, _SMALLEST)) for part in (weights, start, counts))
    totals, fixed = counts.sum(axis=1, keepdims=True), np.flatnonzero(~movable)
    # About one over the root of the curvature, so that all directions converge alike.
    scale = 1 / np.sqrt(totals / 4 + 50 * _STIFFNESS * weights)
    held = start[fixed, :-1]

    def tilts_at(point: Floats) -> Floats:
        tilts = (point.reshape(start.shape) * scale).clip(-_MOST_TILT, _MOST_TILT)
        tilts[fixed, -1] = np.log((held * np.exp(tilts[fixed, :-1])).sum(axis=1) / held.sum(axis=1))
        return tilts

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        tilts = tilts_at(point)
        components = start * np.exp(tilts)
        sums = components.sum(axis=1, keepdims=True)
        components = np.maximum(components / sums, _SMALLEST)
        joint, top = _joint(weights, components), components[:, -1]
        chances, mass = _chances(joint, components)
        excess = angles(chances) - angles(chances).clip(bands.low, bands.high)
        slope = bands.weight * excess / (2 * np.sqrt(chances * (1 - chances)) * mass)
        mean, slope = _single((slope * chances).sum(axis=1, keepdims=True)), _single(slope)
        # By log θ: as the result that is given, and as the treatment whose chance it is.
        gradient = (joint[:-1] * (slope[:-1] @ top - mean[:-1])).reshape(start.shape) - counts
        gradient[:, -1] += top * (slope.T @ joint)
        gradient -= components * gradient.sum(axis=1, keepdims=True)
        lower = components[fixed, :-1]
        gradient[fixed, :-1] += gradient[fixed, -1:] * lower / lower.sum(axis=1, keepdims=True)
        gradient[fixed, -1] = 0
        moved = (totals * np.log(sums) - (counts * tilts).sum(axis=1, keepdims=True)).sum(dtype=np.float64)
        return float((bands.weight * excess**2).sum() / 2 + moved), (gradient * scale).ravel()

    return tilts_at(minimum(loss_and_gradient, _single(np.zeros(start.size)), _MOST_STEPS))
