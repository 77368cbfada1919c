"""What each treatment gave after another had failed, counted in groups."""

from typing import NamedTuple

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.evidence.evidence import Evidence
from trynext.models.records import Records
from trynext.models.repeats import ALONE
from trynext.numerics.arrays import Flags, Floats, Ints, sums_by


class FollowUps(NamedTuple):
    """Of the `failed[a]` for whom a failed, `tested[a, b]` have a result for b, and it `worked[a, b]` for some.

    A group counts once, with its share of successes. In a log, b must come later than a: a treatment given earlier has
    mostly failed, or a would not have been tried. `unseen[a, b]` counts those for whose like b was hardly ever tried.
    """

    failed: Ints
    tested: Ints
    worked: Floats
    unseen: Ints


def hardly_tried(evidence: Evidence) -> Flags:
    """For each record, the treatments (r, k) that are off its panel or have it in a positivity violation."""
    records = evidence.records
    flags = evidence.left_out(evidence.record_cells)
    for stratum in range(evidence.stratum_count):
        rows = evidence.rows_of(stratum)
        for violation in evidence.violations(stratum):
            flags[rows, violation.treatment] |= violation.holds(records.outcomes[rows])
    return flags


def follow_ups(records: Records, unseen: Flags, treatments: Ints, lowest_working: int) -> FollowUps:
    """Among these treatments. `unseen` is `hardly_tried` for these records."""
    rows = []
    for place in treatments:
        fails = (records.outcomes[:, place] != UNTRIED) & (records.outcomes[:, place] < lowest_working)
        failed = records.take(fails)
        outcomes = failed.outcomes[:, treatments]
        follows = (outcomes != UNTRIED) & (treatments != place)
        if failed.steps is not None:
            follows &= failed.steps[:, treatments] > failed.steps[:, [place]]
        tested, hidden = (failed.count_groups(flags)[0] for flags in (follows, unseen[fails][:, treatments]))
        rows.append((failed.support, tested, _successes(failed, follows, outcomes >= lowest_working), hidden))
    return FollowUps(*map(np.array, zip(*rows, strict=True)))


def _successes(records: Records, follows: Flags, works: Flags) -> Floats:
    alone, size = records.groups == ALONE, records.groups.max(initial=0) + 2
    trials, hits = (
        sums_by(records.groups + 1, size, records.counts[:, None] * one) for one in (follows, follows & works)
    )
    return np.asarray(records.counts[alone] @ (follows & works)[alone] + (hits / np.maximum(trials, 1))[1:].sum(axis=0))
