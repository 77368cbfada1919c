"""What dated subjects say about the present.

A subject of age t counts for w = 2^(−t / half-life). It is kept by lot with that chance, evenly among like subjects.
So the rates are those of weighted counts, while support, intervals and every model see plain subjects, and no date is
stored. The half-life is the one under which weighted counts would best have predicted the later periods.
"""

from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Floats, Ints, distinct_rows, sums_by
from trynext.numerics.rates import FEW_SUBJECTS

_HALF_LIVES = (8.0, 4.0, 2.0, 1.0, 0.5)
# A few dates may be mistyped, and far in the future.
_PRESENT_QUANTILE = 0.99
# The gain over no fading must be this many standard errors, since several half-lives are tried.
_LEAST_EVIDENCE = 3.0
# With a shorter span than this, the periods are quarters.
_FEWEST_YEARS = 4


class Fading(NamedTuple):
    """The `half_life` in years, which is infinite where nothing drifts, and the first and last year of the data."""

    half_life: float
    first: int
    last: int


def for_the_present(cohort: Cohort, half_life: float | None, seed: int) -> tuple[Cohort, Fading | None]:
    if cohort.dates is None:
        return cohort, None
    first, now = np.quantile(cohort.dates, [1 - _PRESENT_QUANTILE, _PRESENT_QUANTILE], method="nearest")
    fading = Fading(best_half_life(cohort) if half_life is None else half_life, int(first), int(now))
    if fading.half_life == np.inf:
        return cohort, fading
    weights = 0.5 ** ((now - cohort.dates).clip(min=0) / fading.half_life)
    order = np.lexsort((cohort.dates, distinct_rows(cohort.categories, cohort.outcomes)[1]))
    passed = np.floor(np.append(0, weights[order].cumsum()) + np.random.default_rng(seed).random())
    return cohort.take(np.sort(order[np.diff(passed) > 0])), fading


def successes(cohort: Cohort) -> Floats:
    """Whether each result (n, k) is at the best level, or else its measurement. NaN where there is none."""
    if cohort.measurements is not None:
        return cohort.oriented
    return np.where(cohort.outcomes == UNTRIED, np.nan, cohort.outcomes == len(cohort.schema.scale.levels) - 1)


def periods_of(dates: Floats) -> Floats:
    """The start of each date's year, or of its quarter where the data span few years."""
    dates = dates.clip(*np.quantile(dates, [1 - _PRESENT_QUANTILE, _PRESENT_QUANTILE], method="nearest"))
    each_year = 1 if np.ptp(dates) >= _FEWEST_YEARS - 1 else 4
    return np.asarray(np.floor(dates * each_year) / each_year)


def best_half_life(cohort: Cohort) -> float:
    """Infinite, unless the best is clearly better. Then the longest within one standard error of that gain."""
    assert cohort.dates is not None
    periods, results, kind = periods_of(cohort.dates), successes(cohort), distinct_rows(cohort.categories)[1]
    distinct, lives = np.unique(periods), (np.inf, *_HALF_LIVES)
    losses = np.zeros((len(lives), len(cohort)))
    for start in distinct[max(len(distinct) // 2, 1) :]:
        before, now = periods < start, periods == start
        for loss, life in zip(losses, lives, strict=True):
            weights = 0.5 ** ((cohort.dates[before].max() - cohort.dates[before]) / life)
            expected = _weighted_rates(results[before], weights, kind[before], kind.max() + 1)[kind[now]]
            loss[now] = np.nansum((results[now] - expected) ** 2, axis=1)
    by_group = sums_by(np.unique(cohort.groups, return_inverse=True)[1], len(np.unique(cohort.groups)), losses.T)
    gaps = by_group - by_group[:, [by_group.sum(axis=0).argmin()]]
    totals, error = gaps.sum(axis=0), np.sqrt((gaps[:, 0] ** 2).sum())
    return np.inf if totals[0] <= _LEAST_EVIDENCE * error else lives[int((totals <= error).argmax())]


def _weighted_rates(results: Floats, weights: Floats, kind: Ints, kinds: int) -> Floats:
    """By kind and treatment, shrunk toward the treatment's own mean."""
    sums, counts = (
        sums_by(kind, kinds, weights[:, None] * part) for part in (np.nan_to_num(results), ~np.isnan(results))
    )
    overall = np.divide(
        sums.sum(axis=0), counts.sum(axis=0), out=np.full(sums.shape[1], np.nan), where=counts.any(axis=0)
    )
    return np.asarray((sums + FEW_SUBJECTS * overall) / (counts + FEW_SUBJECTS))
