"""How the data were understood, and what they show about the method's assumptions."""

from collections.abc import Iterator

import numpy as np

from trynext.data import ruled
from trynext.data.cohort import Cohort, require_cohort
from trynext.evaluation.checks.check_result import SUMMARY, Check, TreatmentCounts
from trynext.evaluation.checks.overlap import overlap
from trynext.evaluation.checks.rules import RulesCheck
from trynext.evaluation.checks.stationarity import stationarity
from trynext.evaluation.checks.trends import trend_warnings, trends
from trynext.evidence.evidence import Evidence
from trynext.messages.display import counted
from trynext.messages.errors import InputError
from trynext.messages.notice import Names, Notice, Public
from trynext.numerics.arrays import Floats
from trynext.numerics.rates import ENOUGH_SUBJECTS


def check(cohort: Cohort) -> Check:
    """Describe a cohort as it was read, and look for signs against the method's assumptions.

    Parameters
    ----------
    cohort : Cohort
        The subjects that a policy would learn from.

    Returns
    -------
    Check

    Raises
    ------
    InputError
        If `cohort` is no cohort, or has no results.

    Examples
    --------
    >>> drifting = trynext.TraitWorld(seed=0).log(1000, seed=0, drift=0.2)
    >>> trynext.check(drifting).stationarity.verdict
    'drift'
    """
    require_cohort(cohort, "check")
    if not cohort.results:
        raise InputError("The cohort has no results to check.")
    schema, by_treatment = cohort.schema, dict(_count_levels(cohort.as_recorded()))
    known, rules = ruled.counted(cohort), RulesCheck.of(cohort)
    evidence, moving = Evidence.of(known), trends(cohort.as_recorded())
    seen, steady = overlap(known, evidence), stationarity(cohort.as_recorded())
    facts = [fact for fact in cohort.facts() if fact[0] not in ("Dropped", "Recoded")]
    if reading := cohort.reading:
        facts.insert(0, ("Read", ", ".join([counted(reading.rows, "row"), *reading.form])))
    return Check(
        subjects=len(cohort),
        results=cohort.results,
        treatments=schema.treatments,
        levels=() if schema.scale.continuous else schema.scale.levels,
        covariates=schema.covariates,
        ordered=cohort.steps is not None,
        complete=cohort.complete,
        reading=reading,
        facts=tuple(facts),
        by_treatment=by_treatment,
        overlap=seen,
        stationarity=steady,
        warnings=[
            *cohort.warnings,
            *_scarcity_warnings(cohort, evidence),
            *seen.warnings,
            *steady.warnings,
            *trend_warnings(moving),
            *(rules.warnings if rules else ()),
        ],
        rules=rules,
        trends=moving,
    )


def _count_levels(cohort: Cohort) -> Iterator[tuple[str, TreatmentCounts]]:
    levels = cohort.schema.scale.levels
    for place, (name, column) in enumerate(zip(cohort.schema.treatments, cohort.outcomes.T, strict=True)):
        counts = dict(zip(levels, np.bincount(column + 1, minlength=len(levels) + 1)[1:].tolist(), strict=True))
        results = sum(counts.values())
        if cohort.schema.scale.continuous:
            counts = {}
        rates = {level: n / max(results, 1) for level, n in counts.items()}
        amounts = (
            None if table is None else _summary(table[:, place]) for table in (cohort.measurements, cohort.costs)
        )
        yield name, TreatmentCounts(results, counts, rates, *amounts)


def _summary(amounts: Floats) -> dict[str, float]:
    known = amounts[~np.isnan(amounts)]
    if not len(known):
        return {}
    return dict(zip(SUMMARY, map(float, [known.mean(), *np.quantile(known, np.linspace(0, 1, 5))]), strict=True))


def _scarcity_warnings(cohort: Cohort, evidence: Evidence) -> Iterator[str]:
    names = cohort.schema.treatments
    if scarce := [names[place] for place in np.flatnonzero(evidence.results < ENOUGH_SUBJECTS)]:
        unit = "results" if evidence.records.support == len(cohort) else "groups with a result"
        yield Notice(
            "Rates are unreliable with fewer than {enough} {unit}, as for {names}.",
            enough=Public(ENOUGH_SUBJECTS),
            unit=Public(unit),
            names=Names(scarce, 5),
        )
    if cohort.results == len(cohort) and len(names) > 1:
        yield (
            Notice(
                "No subject has two results, so nothing shows how one treatment's outcome bears on another's. Check "
                "the subject column."
            )
        )
