"""From the runs of an experiment to a verdict.

A criterion is a range for the mean of a quantity that is measured in every run, such as the difference between two
methods on the same draw. It holds if the 95% interval lies within the range, and fails if it lies wholly outside.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import stats

from trynext.numerics.arrays import Floats
from trynext.studies.reproduce.design import error_factor

# The paper calls 1.26 and 1.28 trials comparable, and 1.38 worse. It gives no such figures for efficacy.
MARGINS = {"efficacy": 0.02, "trials": 0.1}
ROUNDING = 1e-9


class ClaimVerdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNCLEAR = "unclear"
    NOT_CHECKED = "not checked"


class ClaimFinding(NamedTuple):
    measured: str
    verdict: ClaimVerdict

    def negated(self) -> "ClaimFinding":
        opposite = {ClaimVerdict.HOLDS: ClaimVerdict.FAILS, ClaimVerdict.FAILS: ClaimVerdict.HOLDS}
        return ClaimFinding(self.measured, opposite.get(self.verdict, self.verdict))


class Claim(NamedTuple):
    """`source` is the claim's place in the paper."""

    text: str
    source: str
    criterion: str
    finding: ClaimFinding

    def to_dict(self) -> dict[str, str]:
        measured, verdict = self.finding
        about = {"claim": self.text, "source": self.source, "criterion": self.criterion}
        return {**about, "measured": measured, "verdict": verdict.value}


def exactly(measured: str, holds: bool) -> ClaimFinding:
    return ClaimFinding(measured, ClaimVerdict.HOLDS if holds else ClaimVerdict.FAILS)


def all_of(findings: Iterable[ClaimFinding]) -> ClaimFinding:
    texts, verdicts = zip(*findings, strict=True)
    worst = next(
        verdict for verdict in (ClaimVerdict.FAILS, ClaimVerdict.UNCLEAR, ClaimVerdict.HOLDS) if verdict in verdicts
    )
    return ClaimFinding("; ".join(texts), worst)


def size_of(values: Floats) -> Floats:
    """The values, with the sign that makes their mean positive."""
    return values if np.nansum(values) >= 0 else -values


@dataclass(frozen=True, eq=False)
class Runs:
    """A table with a row for each run and policy. `overlap` widens the intervals of runs that share subjects."""

    table: pl.DataFrame
    overlap: float = 0

    def curves(self, measure: str, **policy: Any) -> Floats:
        """(runs, the matching rows of each run), in the table's order."""
        rows = self.table.filter(**policy)
        return rows[measure].to_numpy().reshape(self.table["seed"].n_unique(), -1)

    def mean(self, measure: str, **policy: Any) -> Floats:
        """For each run, the mean of its matching rows."""
        return self.curves(measure, **policy).mean(axis=1)

    def lead(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> Floats:
        """For each run, the first sweep's efficacy minus the second's, averaged over the trials that both span."""
        sweeps = [zip(self.curves("trials", **p), self.curves("efficacy", **p), strict=True) for p in (first, second)]
        return np.array([_lead(one, other) for one, other in zip(*sweeps, strict=True)])

    def between(self, label: str, values: Floats, low: float = -np.inf, high: float = np.inf) -> ClaimFinding:
        """Runs whose value is NaN have nothing to compare, and are left out."""
        known = values[~np.isnan(values)]
        if len(known) < 2:
            return ClaimFinding(f"{label}: nothing to compare", ClaimVerdict.UNCLEAR)
        mean = known.mean()
        reach = stats.t.ppf(0.975, len(known) - 1) * known.std(ddof=1) * error_factor(len(known), self.overlap)
        verdict = ClaimVerdict.UNCLEAR
        if low <= mean - reach and mean + reach <= high:
            verdict = ClaimVerdict.HOLDS
        elif mean + reach < low or mean - reach > high:
            verdict = ClaimVerdict.FAILS
        some = f" in {len(known)} of {len(values)} runs" if len(known) < len(values) else ""
        digits = 5 if ROUNDING < reach < 0.001 else 3  # or a verdict could seem to rest on 0.000 ± 0.000
        return ClaimFinding(f"{label}: {round(mean, digits) + 0:.{digits}f} ± {reach:.{digits}f}{some}", verdict)

    def positive(self, label: str, values: Floats) -> ClaimFinding:
        return self.between(label, values, low=ROUNDING)

    def negative(self, label: str, values: Floats) -> ClaimFinding:
        return self.between(label, values, high=-ROUNDING)

    def small(self, label: str, values: Floats, measure: str) -> ClaimFinding:
        return self.between(label, values, -MARGINS[measure], MARGINS[measure])

    def alike(self, column: str, names: Sequence[str], **shared: Any) -> ClaimFinding:
        """Whether the two of these policies that are furthest apart are within the margin, on both measures."""
        findings = []
        for measure in MARGINS:
            values = {name: self.mean(measure, **{column: name}, **shared) for name in names}
            gaps = {f"{measure}, {a} − {b}": values[a] - values[b] for a, b in combinations(names, 2)}
            findings.append(self.small(*max(gaps.items(), key=lambda gap: abs(gap[1].mean())), measure))
        return all_of(findings)


def _lead(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> float:
    low, high = max(first[0].min(), second[0].min()), min(first[0].max(), second[0].max())
    if low > high:
        return np.nan
    trials = np.linspace(low, high, 101)
    return float((_efficacy_at(trials, *first) - _efficacy_at(trials, *second)).mean())


def _efficacy_at(wanted: Floats, trials: Floats, efficacy: Floats) -> Floats:
    """Straight lines between a sweep's points. Points with equal trials count as their mean."""
    distinct, group = np.unique(trials, return_inverse=True)
    return np.interp(wanted, distinct, np.bincount(group, efficacy) / np.bincount(group))
