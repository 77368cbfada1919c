"""Ordinary practices that leave gaps in the data, simulated over a table whose outcomes are all known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Floats, Histories
from trynext.studies.worlds.chance import generator
from trynext.studies.worlds.prescriber import Habits, run_trials


def under_a_guideline(panel: Cohort, order: Sequence[int], seed: int, off: float = 0.0) -> Cohort:
    """A log in which treatments come in this order until one works. The share `off` get a random order instead."""
    is_off = generator(seed, "off the guideline").random(len(panel)) < off
    ranks = np.argsort(order)

    def choose(rows: NDArray[np.intp], results: Histories) -> Floats:
        untried = results == UNTRIED
        due = np.where(untried, ranks, len(ranks)).min(axis=1, keepdims=True) == ranks
        weights = np.where(is_off[rows, None], untried, due)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    return run_trials(panel, choose, Habits(stop=0, stop_at_best=1), seed)


def with_a_reserve(panel: Cohort, reserve: int, after: Sequence[int], seed: int, anyway: float = 0.0) -> Cohort:
    """The table in which `reserve` is tested only where one of `after` fell short, and for a share of the rest."""
    resistant = (panel.outcomes[:, list(after)] < len(panel.schema.scale.levels) - 1).any(axis=1)
    outcomes = panel.outcomes.copy()
    outcomes[~resistant & (generator(seed, "reserve").random(len(panel)) >= anyway), reserve] = UNTRIED
    return replace(panel, outcomes=outcomes)


def cultured_again(panel: Cohort, cultures: int, seed: int, same: float = 1.0) -> Cohort:
    """Groups of so many subjects. Each repeats its group's first with the chance `same`, or else is a new draw."""
    groups = np.arange(len(panel)) // cultures
    repeats = generator(seed, "repeats").random(len(panel)) < same
    repeated = panel.take(np.where(repeats, groups * cultures, np.arange(len(panel))))
    return replace(repeated, groups=groups, subjects=None)
