"""A protocol's table, followed as it is written on held-out subjects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.guidelines.matching import Course, Matched
from trynext.data.guidelines.table import Guideline
from trynext.data.schema import UNTRIED
from trynext.evaluation.contrast import Contrast
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate import HeldOut, held_out
from trynext.evaluation.evaluate_result import ESTIMATED, REPLAY, coverage_warnings
from trynext.evaluation.scoring.scores import score
from trynext.evaluation.scoring.written import score_courses, untested_warnings
from trynext.evaluation.use import QuotaUse, quota_use
from trynext.numerics.arrays import Ints
from trynext.policy.protocol import Entry
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.policy.settings import Settings


class Coverage(NamedTuple):
    """The `share` for whom a first choice gives the best level, of all the `subjects` who match its row.

    They are in so many `groups`. The choice's result is known for the `tested`, and estimated for the others.
    """

    share: Estimate
    subjects: int
    groups: int
    tested: int

    def to_dict(self) -> dict[str, object]:
        return {**self._asdict(), "share": self.share.to_dict()}


class Tested(NamedTuple):
    """`against` holds the full policy against the table. `coverage` has one for each course of each entry."""

    subjects: int
    groups: int
    method: str
    is_training: bool
    against: Contrast
    quotas: tuple[QuotaUse, ...]
    coverage: list[tuple[Coverage | None, ...]]
    warnings: list[str]


def tested_on(given: Cohort, policy: SearchPolicy, table: Guideline, entries: Sequence[Entry]) -> Tested:
    advisor, held = advisor_of(policy), held_out([policy], given)
    settings, cohort, schema = advisor.settings, held.cohort, advisor.fitted.schema
    # By their own values, since a species that the policy never saw still belongs to a group.
    matched = Matched.of(table, held.own, [schema.covariates[place] for place in settings.late])
    written = score_courses(matched.courses(), cohort, held.tables, settings)
    return Tested(
        len(cohort),
        len(np.unique(cohort.groups)),
        REPLAY if cohort.complete else ESTIMATED,
        advisor.fitted.is_learned and advisor.fitted.training.saw(cohort),
        Contrast.of(score([policy], cohort, held.tables)[0], written, matched, settings, schema),
        quota_use(written, settings.quotas, schema),
        [
            tuple(_coverage(held, np.flatnonzero(fits), course, settings) for course in entry.courses)
            for entry, fits in zip(entries, matched.fits.T, strict=True)
        ],
        [
            *held.warnings,
            *coverage_warnings(written.poorly_covered),
            *untested_warnings(written, schema.treatments, held.unknowable),
        ],
    )


def _coverage(held: HeldOut, rows: Ints, course: Course, settings: Settings) -> Coverage | None:
    if not (course and len(rows)):
        return None
    cohort = held.cohort.take(rows)
    scores = score_courses([(np.arange(len(rows)), course[:1])], cohort, held.tables.take(rows), settings)
    results, top = cohort.outcomes[:, course[0]], len(cohort.schema.scale.levels) - 1
    tested = int(((results != UNTRIED).all(axis=1) | (results == top).any(axis=1)).sum())
    return Coverage(scores.covered.share(), len(rows), len(np.unique(cohort.groups)), tested)
