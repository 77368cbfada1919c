"""Finding the results after which a treatment is hardly ever tried.

Under a guideline, the second line is tried only once the first has failed, and a laboratory may test a reserve drug
only after resistance. No data then show how that treatment does for the others. For each treatment we grow a short
list of conditions on the other results, each time taking the one that best explains who went without it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trynext.data.schema import UNTRIED
from trynext.models.records import Records
from trynext.models.sampled import LEAST_KEPT
from trynext.numerics.arrays import Flags, Floats, Histories, systematic_sample
from trynext.numerics.rates import deviance, wilson

# A range's reach in standard errors. A plan takes the best of several such treatments, so it is wider than usual.
_REACH = 2.5
# A violation's subjects have evidence for at most this share of them, and the others are tested this many times as
# often.
_MOST_COVERAGE, _LEAST_CONTRAST = 0.1, 2.5
# The G statistic that a condition needs: about 3.5 standard errors, since many are tried.
_LEAST_EVIDENCE = 12.0
# With this many results behind it, a violation's chance is known to a few points, however small their share.
_PLENTY = 300
# A smaller violation cannot move a treatment's chance by more than two points.
_SMALLEST_SHARE = 0.02
# These bound the work: for one violation, for one treatment, and for a large cohort.
_MOST_CONDITIONS, _MOST_VIOLATIONS = 4, 12
_MOST_RESULTS = 200_000


class Condition(NamedTuple):
    """That `treatment` gives one of the `levels` (m,), as it does for this `share` of the subjects."""

    treatment: int
    levels: Flags
    share: float


@dataclass(frozen=True, eq=False)
class Violation:
    """Subjects for whom `treatment` was hardly ever tried: those who meet all `conditions` and no earlier violation's.

    They are `subjects` in number, and `seen` of them have a result for it. `evidence` counts the independent results
    that bear on them, which include some from subjects who had the treatment before the conditions were known.
    `rate` is the share of all its results that are at the top level. Where a subject may lie in one of several
    strata, the violation is that of one `stratum`, which holds this `share` of such subjects.
    """

    treatment: int
    conditions: tuple[Condition, ...]
    subjects: int
    seen: int
    evidence: float
    rate: float
    stratum: int = 0
    share: float = 1.0

    def holds(self, outcomes: Histories) -> Flags:
        """Whether these rows (..., k) are known to meet the conditions."""
        met = [np.append(levels, False)[outcomes[..., treatment]] for treatment, levels, _ in self.conditions]
        return np.asarray(np.logical_and.reduce(met))

    def reach(self, chance: ArrayLike, least_kept: float = LEAST_KEPT) -> tuple[Floats, Floats]:
        """Where the model gives this chance, the share of its successes that may be failures, and the reverse."""
        chance = np.clip(chance, 1e-6, 1 - 1e-6)
        low, high = wilson(chance * self.evidence, self.evidence, _REACH)
        down, up = np.minimum(1 - low / chance, 1 - least_kept), (high - chance) / (1 - chance)
        # At worst, the stratum holds as many of the successes, or of the failures, as it can.
        return down * np.minimum(self.share / chance, 1), up * np.minimum(self.share / (1 - chance), 1)

    def shift(self, deviation: float) -> float:
        """How far the model's mean may be off here, for measurements with this standard deviation."""
        return float(_REACH * deviation / np.sqrt(self.evidence + 1e-9))


def shares_inside(violations: Sequence[Violation], histories: Histories) -> list[Floats]:
    """For each violation, the share (n,) of the subjects with these histories who lie in it, by the raw rates."""
    left: dict[tuple[int, int], Floats] = {}
    shares = []
    for violation in violations:
        share = left.setdefault((violation.stratum, violation.treatment), np.ones(len(histories))).copy()
        for treatment, levels, overall in violation.conditions:
            share *= np.append(levels, overall)[histories[:, treatment]]
        left[violation.stratum, violation.treatment] -= share
        shares.append(share)
    return shares


def violations(records: Records, on_panel: Flags, levels: int) -> tuple[Violation, ...]:
    """`on_panel` (r, k) marks the subjects who could have had each treatment."""
    lacking = ((records.outcomes == UNTRIED) & on_panel).any(axis=0) & (records.results > 0)
    if levels < 2 or not lacking.any():
        return ()
    results = _Results(records, levels)
    return tuple(
        violation
        for treatment in np.flatnonzero(lacking).tolist()
        for violation in _violations_of(results, treatment, on_panel)
    )


class _Results:
    """The records as a list of single results. Very many records are thinned to a sample that stands in for them."""

    def __init__(self, records: Records, levels: int) -> None:
        most = _MOST_RESULTS * len(records.counts) // max(int((records.outcomes != UNTRIED).sum()), 1)
        self.kept, self.subjects = systematic_sample(records.counts.astype(np.float64), most)
        self.records, self.levels = records.take(self.kept), levels
        self.worth = self.records.weights / self.records.counts
        self.rows, self.treatments = np.nonzero(self.records.outcomes != UNTRIED)
        self.keys = self.treatments * levels + self.records.outcomes[self.rows, self.treatments]

    @cached_property
    def sides(self) -> Flags:
        """The sets of levels (sides, m) that a condition may name: those from a cut upward, or those below it."""
        upward = np.arange(self.levels) >= np.arange(1, self.levels)[:, None]
        return np.concatenate([upward[::-1], ~upward])

    @cached_property
    def least_evidence(self) -> float:
        """Among many treatments, some pair looks like a violation by chance alone."""
        pairs = np.count_nonzero(self.records.results) ** 2
        return max(_LEAST_EVIDENCE, 2 * float(np.log(pairs * len(self.sides))))

    def known_before(self, treatment: int) -> Flags:
        """The results that were in hand when this treatment was chosen, or when the search ended without it."""
        steps, others = self.records.steps, self.treatments != treatment
        if steps is None:
            return others
        own = steps[self.rows, treatment]
        return np.asarray(others & ((own == UNTRIED) | (steps[self.rows, self.treatments] < own)))

    def by_level(self, weights: Floats, known: Flags) -> np.ndarray:
        """The weights (r,) summed by each known result, as (k, m)."""
        size = self.records.outcomes.shape[1] * self.levels
        return np.bincount(self.keys, weights[self.rows] * known, size).reshape(-1, self.levels)

    def rate(self, treatment: int) -> float:
        outcomes = self.records.outcomes[:, treatment]
        return float(self.subjects @ (outcomes == self.levels - 1) / max(self.subjects @ (outcomes != UNTRIED), 1))

    def level_of(self, treatment: int, known: Flags) -> np.ndarray:
        levels, own = np.full(len(self.kept), UNTRIED), known & (self.treatments == treatment)
        levels[self.rows[own]] = self.keys[own] % self.levels
        return levels


def _violations_of(results: _Results, treatment: int, on_panel: Flags) -> Iterator[Violation]:
    left = results.subjects * on_panel[results.kept, treatment]
    everyone, known = left.sum(), results.known_before(treatment)
    tested = results.records.outcomes[:, treatment] != UNTRIED
    for _ in range(_MOST_VIOLATIONS):
        found = _grow(results, treatment, left, tested, known, everyone)
        if found is None:
            return
        violation, inside = found
        yield violation
        left = left - inside


def _grow(
    results: _Results, treatment: int, left: Floats, tested: Flags, known: Flags, everyone: float
) -> tuple[Violation, Floats] | None:
    """One violation among the subjects who are `left` (r,), and those of them who lie in it.

    A subject who had the treatment before the conditions were known is *undecided*. It lies in the violation as often
    as any subject does, so it counts as that share of a result there.
    """
    inside, undecided, conditions = left, np.zeros(len(left)), list[Condition]()
    for _ in range(_MOST_CONDITIONS):
        subjects, seen = (results.by_level(part, known) for part in (inside, inside * tested))
        met, met_seen = subjects @ results.sides.T, seen @ results.sides.T
        unmet, unmet_seen = subjects.sum(axis=1, keepdims=True) - met, seen.sum(axis=1, keepdims=True) - met_seen
        early = (inside @ tested - seen.sum(axis=1, keepdims=True) + undecided.sum()) * met / everyone
        coverage = (met_seen + early) / np.maximum(met + early, 1e-12)
        evidence = deviance(met_seen + unmet_seen, met + unmet) - deviance(met_seen, met) - deviance(unmet_seen, unmet)
        rate = unmet_seen / np.maximum(unmet, 1e-12)
        telling = (evidence >= results.least_evidence) & (met >= _SMALLEST_SHARE * everyone) & (rate > coverage)
        unidentified = telling & (coverage <= _MOST_COVERAGE) & (rate >= _LEAST_CONTRAST * coverage)
        if not telling.any():
            return None
        # The violation that leaves most in doubt, or else the condition that goes furthest toward one. Taking the
        # largest would let its few results vouch for a part of it that has none.
        merit = unidentified * met / np.sqrt(1 + met_seen + early) if unidentified.any() else telling * evidence
        other, side = np.unravel_index(merit.argmax(), merit.shape)
        levels, share = results.level_of(int(other), known), met[other, side] / (met + unmet)[other, side]
        conditions.append(Condition(int(other), results.sides[side], float(share)))
        undecided = undecided + inside * tested * (levels == UNTRIED)
        inside = inside * np.append(results.sides[side], False)[levels]
        if unidentified.any():
            independent = (inside * tested + undecided * inside.sum() / everyone) @ results.worth
            if independent >= _PLENTY:
                return None
            counts = round(inside.sum()), round(inside @ tested)
            return Violation(treatment, tuple(conditions), *counts, float(independent), results.rate(treatment)), inside
    return None
