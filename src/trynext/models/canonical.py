"""An order of treatments and of subjects that comes from the data alone.

A model that draws random numbers sees its data in this order, so that new names or identifiers change nothing.
"""

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.numerics.arrays import Ints

Hashes = NDArray[np.uint64]


def canonical_order(cohort: Cohort, use_steps: bool) -> tuple[Ints, Ints]:
    """The subjects' indices and the treatments' indices, each sorted by a hash of what was seen with them."""
    covariates = np.zeros(len(cohort), np.uint64)
    for column in (*cohort.categories.T, *np.nan_to_num(cohort.numbers + 0.0, nan=np.inf).T.copy().view(np.int64)):
        covariates = _mix(covariates + column.astype(np.uint64))
    results = cohort.outcomes.T.astype(np.int32, order="C")
    if use_steps and cohort.steps is not None:
        results += 256 * cohort.steps.T.astype(np.int32)

    treatments = np.zeros(len(results), np.uint64)
    # The second round tells apart treatments that differ only in whom they go with.
    for final in (False, False, True):
        subjects = covariates.copy()
        for treatment, column in zip(treatments, results, strict=True):
            subjects += _mix(column.astype(np.uint64) + treatment)
        if not final:
            treatments = np.array([_mix(subjects + column.astype(np.uint64)).sum() for column in results])
    return np.argsort(subjects, kind="stable"), np.argsort(treatments, kind="stable")


def _mix(keys: Hashes) -> Hashes:
    """SplitMix64's output function."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
