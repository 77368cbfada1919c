"""What the data show about each outcome that has to be filled in."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.scale import Scale
from trynext.data.schema import UNTRIED
from trynext.evidence.evidence import Evidence
from trynext.evidence.positivity import Violation
from trynext.models.bins import UNKNOWN
from trynext.numerics.arrays import Flags, Histories, Ints, Outcomes
from trynext.numerics.rates import ENOUGH_SUBJECTS

Support = NDArray[np.int32]
KNOWN = np.iinfo(np.int32).max


class Missingness(NamedTuple):
    """`support` (n, k) counts the groups like this subject that have a result for each treatment that it lacks.

    `left_out` (n, k) marks those that a policy fitted to these data would leave out. `stratum` (n,) is each subject's
    place in `violations`.
    """

    support: Support
    left_out: Flags
    stratum: Ints
    violations: list[tuple[Violation, ...]]

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        evidence, untried = Evidence.of(cohort), cohort.outcomes == UNTRIED
        cells, strata = evidence.cells(cohort), range(evidence.stratum_count)
        stratum = evidence.strata.of_segment[evidence.strata.segments(cohort.categories, cohort.numbers)]
        support = np.where(untried, _support(evidence, cells, cohort.outcomes), KNOWN).astype(np.int32)
        return cls(support, evidence.left_out(cells) & untried, stratum, list(map(evidence.violations, strata)))

    def take(self, rows: Ints) -> "Missingness":
        return Missingness(self.support[rows], self.left_out[rows], self.stratum[rows], self.violations)

    def at_the_ends(self, filled: Outcomes, scale: Scale) -> Outcomes:
        """Filled tables (n, tables, k) with their violations at the low and the high end, as (n, 2, tables, k)."""
        top, bands = len(scale.levels) - 1, scale.levels_of(filled)
        ends, random = np.stack([filled, filled], axis=1), np.random.default_rng(0)
        for place, violations in enumerate(self.violations):
            rows, taken = np.flatnonzero(self.stratum == place), dict[int, Flags]()
            for violation in violations:
                free = taken.setdefault(
                    violation.treatment,
                    np.tile(self.support[rows, violation.treatment, None] != KNOWN, filled.shape[1]),
                )
                inside = violation.holds(bands[rows]) & free
                free &= ~inside
                subjects, tables = np.nonzero(inside)
                levels, lots = filled[rows[subjects], tables, violation.treatment], random.random(len(tables))
                if scale.continuous:
                    shift = violation.shift(filled[..., violation.treatment].std())
                    low, high = (np.clip(levels + way * shift, filled.min(), filled.max()) for way in (-1, 1))
                else:
                    down, up = violation.reach(float((levels == top).sum()) / max(len(levels), 1))
                    low, high = np.where((levels == top) & (lots < down), 0, levels), np.where(lots < up, top, levels)
                ends[rows[subjects], :, tables, violation.treatment] = np.column_stack([low, high])
        return ends


def _support(evidence: Evidence, cells: NDArray[np.int32], outcomes: Histories) -> Ints:
    """The least count over a subject's traits: its categories and segment, its numbers' quarters and its results.

    So it is 0 for a second-line drug after a first-line success, if nobody was ever given both. A rare trait shows
    too little to tell, unless its covariate decides what is tested.
    """
    panels = evidence.panels
    telling = (panels.subjects[panels.rows(cells)] >= ENOUGH_SUBJECTS) | np.isin(range(cells.shape[1]), panels.deciding)
    least = evidence.fewest_results(np.where(telling, cells, UNKNOWN))
    for treatment, column in enumerate(outcomes.T):
        after = evidence.results_by_level(treatment)
        rows = np.flatnonzero(np.append(after[:, treatment] >= ENOUGH_SUBJECTS, False)[column])
        least[rows] = np.minimum(least[rows], after[column[rows]])
    return least
