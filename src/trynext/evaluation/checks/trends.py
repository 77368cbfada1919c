"""The rates that move over the years."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from trynext.data.cohort import Cohort
from trynext.evidence.recency import periods_of, successes
from trynext.messages.display import amount, percent
from trynext.messages.notice import Names, Notice
from trynext.numerics.arrays import Floats, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS, NOTABLE_GAP

# The chance of any false alarm in one table.
_FALSE_ALARMS = 0.01
_MOST_CATEGORIES = 20


@dataclass(frozen=True)
class Trend:
    """A treatment's share at the best level, or its mean measurement, `among` one category or else all subjects.

    `earlier` and `lately` are for the first and last third of its results. `periods` has each one's start, its figure
    and its number of results.
    """

    treatment: str
    among: str | None
    earlier: float
    lately: float
    periods: tuple[tuple[float, float, int], ...]
    is_share: bool

    def __str__(self) -> str:
        earlier, lately = map(percent if self.is_share else amount, (self.earlier, self.lately))
        who = f" with {self.among}" if self.among else ""
        return f"{self.treatment}{who}: from {earlier} in the earliest third of its results to {lately} in the latest."

    def to_dict(self) -> dict[str, object]:
        periods = [dict(zip(("start", "mean", "results"), period, strict=True)) for period in self.periods]
        return {name: getattr(self, name) for name in ("treatment", "among", "earlier", "lately")} | {
            "periods": periods
        }


def trends(cohort: Cohort) -> tuple[Trend, ...] | None:
    """Those with a clear slope and a notable change, the clearest first. None without dates."""
    if cohort.dates is None:
        return None
    scale, results, periods = cohort.schema.scale, successes(cohort), periods_of(cohort.dates)
    series = [
        (name, among, own, column[own])
        for among, rows in _kinds(cohort)
        for name, column in zip(cohort.schema.treatments, results.T, strict=True)
        if len(own := rows[~np.isnan(column[rows])]) >= 2 * ENOUGH_SUBJECTS
    ]
    least, found = NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(len(series), 1)), []
    for name, among, rows, values in series:
        dates, values = periods[rows], values * (scale.sign if scale.continuous else 1)
        first, last = np.quantile(dates, [1 / 3, 2 / 3], method="nearest")
        earlier, lately = float(values[dates <= first].mean()), float(values[dates >= last].mean())
        # A share's standard deviation is at most a half.
        notable = NOTABLE_GAP * (2 * values.std() if scale.continuous else 1)
        if (
            abs(lately - earlier) >= notable
            and (evidence := _slope_evidence(dates, values, cohort.groups[rows])) > least
        ):
            starts, period, counts = np.unique(dates, return_inverse=True, return_counts=True)
            each = zip(starts.tolist(), (np.bincount(period, values) / counts).tolist(), counts.tolist(), strict=True)
            found.append((evidence, Trend(name, among, earlier, lately, tuple(each), not scale.continuous)))
    return tuple(trend for _, trend in sorted(found, key=lambda pair: -pair[0]))


def _kinds(cohort: Cohort) -> Iterator[tuple[str | None, Ints]]:
    yield None, np.arange(len(cohort))
    for (name, values), codes in zip(cohort.schema.categorical.items(), cohort.categories.T, strict=True):
        sizes = np.bincount(codes[codes >= 0], minlength=len(values))
        for code in np.argsort(-sizes, kind="stable")[:_MOST_CATEGORIES]:
            if sizes[code] < len(cohort):
                yield f"{name} {values[code]!r}", np.flatnonzero(codes == code)


def _slope_evidence(dates: Floats, values: Floats, groups: Ints) -> float:
    """The score test for a linear trend, in standard errors. A group counts once."""
    scores = np.bincount(np.unique(groups, return_inverse=True)[1], (dates - dates.mean()) * (values - values.mean()))
    return float(abs(scores.sum()) / max(np.sqrt((scores**2).sum()), 1e-300))


def trend_warnings(found: tuple[Trend, ...] | None) -> Iterator[Notice]:
    if found:
        yield Notice(
            "The results of {names} are moving over time. A fit lets old subjects fade if that predicts better.",
            names=Names(dict.fromkeys(trend.treatment for trend in found), 5),
        )
