"""How much of the data stands behind each outcome that has to be filled in."""

import numpy as np
from numpy.typing import NDArray

from trynext.arrays import Flags
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED
from trynext.models.bins import Bins
from trynext.policy.training import ENOUGH_SUBJECTS

Support = NDArray[np.int32]
KNOWN = np.iinfo(np.int32).max
# A filled-in outcome with less support than this is poorly covered.
FEW_SUBJECTS = 10


def support(cohort: Cohort) -> Support:
    """For each untried outcome (n, k), how many subjects like this one have a result for that treatment.

    A subject's traits are its categories, the quarters in which its numbers lie, and each of its results. The support
    is the least count over those traits that are common enough to tell. So it is 0 for a second-line drug after a
    first-line success, if nobody was ever given both, however often that drug followed a failure.
    """
    tried = cohort.outcomes != UNTRIED
    least = np.tile(tried.sum(axis=0, dtype=np.int32), (len(cohort), 1))
    cells = Bins.of(cohort.numbers, 4).cells(cohort.categories, cohort.numbers)
    for codes in (*cells.T, *cohort.outcomes.T):
        rows = np.flatnonzero(codes >= 0)
        rows = rows[np.bincount(codes[rows])[codes[rows]] >= ENOUGH_SUBJECTS]
        least[rows] = np.minimum(least[rows], _results_by_code(codes[rows], tried[rows]))
    return np.where(tried, KNOWN, least).astype(np.int32)


def never_seen(cohort: Cohort) -> Flags:
    """The outcomes (n, k) of treatments that nobody had, or nobody with one of the subject's categories."""
    tried = cohort.outcomes != UNTRIED
    unseen = np.tile(~tried.any(axis=0), (len(cohort), 1))
    for codes in cohort.categories.T:
        rows = np.flatnonzero(codes != MISSING)
        unseen[rows] |= _results_by_code(codes[rows], tried[rows]) == 0
    return unseen


def _results_by_code(codes: NDArray[np.integer], tried: Flags) -> Support:
    """For each row and treatment, the number of results among the rows with the same code."""
    rows, treatments = np.nonzero(tried)
    width, size = tried.shape[1], int(codes.max(initial=0)) + 1
    counts = np.bincount(codes[rows].astype(np.int64) * width + treatments, minlength=size * width)
    return counts.astype(np.int32).reshape(size, width)[codes]
