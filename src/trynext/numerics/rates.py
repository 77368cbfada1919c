"""Small statistics on counts, which may be fractions. They need no SciPy, so advice starts quickly."""

import numpy as np
from numpy.typing import ArrayLike

from trynext.numerics.arrays import Floats

# Antibiogram practice reports no rate from fewer subjects than this.
ENOUGH_SUBJECTS = 30
# With fewer than this, a rate is hardly evidence at all.
FEW_SUBJECTS = 10
# Below this share, those who had a treatment may have been chosen for their other results.
NEARLY_ALL = 0.9
# Chances that lie closer than this would change no decision.
NOTABLE_GAP = 0.05
NORMAL_95 = 1.96


def wilson(hits: ArrayLike, trials: ArrayLike, z: float) -> tuple[Floats, Floats]:
    """Wilson's score interval at `z` standard errors. Without trials it runs from 0 to 1."""
    hits, trials = np.asarray(hits, float), np.asarray(trials, float)
    reach = z * np.sqrt(hits * np.maximum(trials - hits, 0) / np.maximum(trials, 1e-12) + z * z / 4)
    centre, weight = hits + z * z / 2, trials + z * z
    return ((centre - reach) / weight).clip(0, 1), ((centre + reach) / weight).clip(0, 1)


def deviance(hits: ArrayLike, trials: ArrayLike) -> Floats:
    """Minus twice the log likelihood of the trials at their own rate. A split's drop in it is the G statistic."""
    hits, trials = np.asarray(hits, float), np.asarray(trials, float)
    parts = (np.maximum(part, 0) for part in (hits, trials - hits))
    return np.asarray(-2 * sum(part * np.log(np.maximum(part, 1e-12) / np.maximum(trials, 1e-12)) for part in parts))


def dependence(hits: Floats, trials: Floats) -> float:
    """How far rates (values, columns) differ by value: the G statistic less Schwarz's penalty. Above 0 they do."""
    gain = deviance(hits.sum(axis=0), trials.sum(axis=0)) - deviance(hits, trials).sum(axis=0)
    # A value can show a difference only where it is expected to have some of either kind.
    rate = hits.sum(axis=0) / np.maximum(trials.sum(axis=0), 1e-12)
    information = np.log1p(4 * trials * rate * (1 - rate))
    return float(gain.sum() - (information + 2 * np.minimum(information, 1)).sum())


def contradicts(
    chances: ArrayLike, hits: ArrayLike, trials: ArrayLike, z: float = 4, fewest: int = ENOUGH_SUBJECTS
) -> np.ndarray:
    """Whether counts of `fewest` trials or more lie over five points and `z` standard errors from these chances.

    The errors are those of the likelihood ratio, which also hold for a count such as 0 of 113.
    """
    chances, hits, trials = np.clip(chances, 1e-9, 1 - 1e-9), np.asarray(hits, float), np.asarray(trials, float)
    ratio = -2 * (hits * np.log(chances) + (trials - hits) * np.log1p(-chances)) - deviance(hits, trials)
    gap = abs(chances - hits / np.maximum(trials, 1))
    return np.asarray((trials >= fewest) & (gap > NOTABLE_GAP) & (ratio > z * z))


def angles(chances: ArrayLike) -> Floats:
    """The arcsine scale, on which a rate among n has the standard error 1 / (2 √n) whatever its size."""
    return np.asarray(np.arcsin(np.sqrt(np.clip(chances, 0, 1))))
