"""How well a fitted policy does on other subjects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trynext.data import ruled
from trynext.data.cohort import Cohort
from trynext.data.guidelines.matching import Matched
from trynext.data.guidelines.table import Guideline
from trynext.data.types import Data
from trynext.evaluation.evaluate_result import ESTIMATED, REPLAY, Evaluation, coverage_warnings
from trynext.evaluation.figures import best_by_trial, first_choice, headline, mean_regret, over_budget
from trynext.evaluation.inputs import read_for, read_for_guideline, size_warnings
from trynext.evaluation.scoring.calibration import Calibration
from trynext.evaluation.scoring.filling import table_count
from trynext.evaluation.scoring.paying import cost_warnings
from trynext.evaluation.scoring.scores import Scores, left_out, score
from trynext.evaluation.scoring.tables import Tables, left_out_warnings
from trynext.evaluation.scoring.written import as_written, score_courses, untested_warnings
from trynext.evaluation.use import quota_use, quota_warnings, treatment_use
from trynext.evidence.missingness import Missingness
from trynext.messages.errors import refusal
from trynext.messages.notice import Notice
from trynext.numerics.arrays import Flags
from trynext.policy.fitted import Fitted
from trynext.policy.search_policy import SearchPolicy, advisor_of, lock_of
from trynext.policy.settings import Settings
from trynext.policy.training import mean_costs
from trynext.runtime.parallel import ALL_CORES, check_jobs


class HeldOut(NamedTuple):
    """Subjects in a policy's schema, and the same with their `own` covariates, with the outcomes to score on."""

    cohort: Cohort
    own: Cohort
    tables: Tables
    unknowable: Flags
    warnings: list[str]


def evaluate(
    policy: SearchPolicy | Guideline,
    data: Cohort | Data,
    *,
    jobs: int = ALL_CORES,
    late: Sequence[str] | None = None,
    **data_options: object,
) -> Evaluation:
    """Measure a policy's efficacy, trials and cost on other subjects, with 95% intervals.

    Where all outcomes are known, the policy is replayed. Otherwise the figures are estimated, without the policy's
    own model, and assume that there is no hidden confounding.

    Parameters
    ----------
    policy : SearchPolicy or Guideline
        A fitted policy, or a guideline from `read_guideline`, which is scored as it is written.
    data : Cohort, path or DataFrame
        Subjects who had no part in the fit. A file or frame is read as the training data were.
    jobs : int
        The most processes to use, or -1 for one on each core. They are started only if the work is long.
    late : list of str, optional
        For a guideline: the covariates that are unknown at its first step. A policy has its own.
    **data_options
        Arguments of `read`, where this file or frame differs from the training data.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If the policy is not fitted, or the data cannot be read, lack its covariates or have other levels. If a
        guideline names a treatment that the data lack, or has no row for a subject.

    Examples
    --------
    >>> world = trynext.TraitWorld(seed=0, treatments=3)
    >>> policy = trynext.SearchPolicy("smoothed").fit(world.log(300, seed=0))
    >>> found = trynext.evaluate(policy, world.panel(300, seed=1))
    >>> found.method, found.efficacy.low > 0.9, found.trials.high < 3
    ('replay', True, True)
    """
    check_jobs(jobs)
    if isinstance(policy, Guideline):
        return _evaluate_guideline(policy, read_for_guideline(policy, data, **data_options), late)
    if late:
        raise refusal("--late is for a guideline here. A policy keeps the late covariates that it was fitted with.")
    cohort = read_for(policy, data, **data_options)
    with lock_of(policy):
        return evaluate_each([policy], cohort, jobs)[0]


def evaluate_each(policies: Sequence[SearchPolicy], given: Cohort, jobs: int = ALL_CORES) -> list[Evaluation]:
    """Evaluate policies that share one fit and one rule of evidence, with the same filled-in outcomes."""
    cohort, _, tables, _, warnings = held_out(policies, given)
    return [
        _evaluation(cohort, advisor_of(policy).settings, scores, Calibration.of(scores), warnings)
        for policy, scores in zip(policies, score(policies, cohort, tables, jobs), strict=True)
    ]


def held_out(policies: Sequence[SearchPolicy], given: Cohort) -> HeldOut:
    fitted = advisor_of(policies[0]).fitted
    cohort = ruled.counted(ruled.aligned(given, fitted.schema))
    not_advised, own = left_out(policies, cohort), _with_own_covariates(cohort, given)
    tables, unknowable = _tables(own, not_advised)
    warnings = [
        *cohort.warnings,
        *_reuse_warnings(fitted, cohort),
        *size_warnings(cohort),
        *cost_warnings(fitted, cohort),
        *left_out_warnings(fitted.schema.treatments, not_advised, unknowable),
    ]
    return HeldOut(cohort, own, tables.priced(fitted, cohort), unknowable, warnings)


def _tables(cohort: Cohort, not_advised: Flags) -> tuple[Tables, Flags]:
    """The outcomes to score on, and those of them that are unknowable."""
    if cohort.complete:
        return Tables.known(cohort), np.zeros_like(not_advised)
    gaps, count = Missingness.of(cohort), table_count(len(cohort), cohort.schema.scale.continuous)
    return Tables.filled(cohort, count, gaps, not_advised & gaps.left_out), not_advised & gaps.left_out


def _evaluate_guideline(guideline: Guideline, given: Cohort, late: Sequence[str] | None) -> Evaluation:
    cohort, schema = ruled.counted(given), given.schema
    settings = Settings.of(vars(SearchPolicy(late=late)), schema, mean_costs(cohort))
    matched = Matched.of(guideline, cohort, [schema.covariates[place] for place in settings.late])
    tables, unknowable = _tables(cohort, np.ones(cohort.outcomes.shape, bool))
    scores = score_courses(matched.courses(), cohort, tables.priced(None, cohort), settings)
    untested = untested_warnings(scores, schema.treatments, unknowable)
    warnings = [*cohort.warnings, *matched.warnings, *size_warnings(cohort), *untested]
    return _evaluation(cohort, as_written(settings, matched), scores, None, warnings)


def _evaluation(
    cohort: Cohort, settings: Settings, scores: Scores, calibration: Calibration | None, warnings: list[str]
) -> Evaluation:
    quotas, miscalibrated = (
        quota_use(scores, settings.quotas, cohort.schema),
        calibration.warnings if calibration else [],
    )
    return Evaluation(
        len(cohort),
        REPLAY if cohort.complete else ESTIMATED,
        *headline(scores, settings),
        best_by_trial(scores, cohort.schema.scale),
        calibration,
        scores.poorly_covered,
        [*warnings, *coverage_warnings(scores.poorly_covered), *miscalibrated, *quota_warnings(quotas)],
        cohort.schema.scale,
        settings.rule.epsilon,
        first_choice(scores, cohort.schema.scale, settings),
        treatment_use(scores, cohort.schema),
        quotas,
        mean_regret(scores, cohort.schema.scale),
        over_budget(scores, settings),
        settings.budget,
    )


def _with_own_covariates(aligned: Cohort, given: Cohort) -> Cohort:
    """Covariates and categories that the policy does not know may still have steered the prescribers."""
    kept = ruled.aligned(replace(given, groups=np.arange(len(given))), aligned.schema).groups
    unseen = None if given.unseen is None else given.unseen[kept]
    schema = replace(aligned.schema, categorical=given.schema.categorical, numeric=given.schema.numeric)
    return replace(
        aligned,
        schema=schema,
        categories=given.categories[kept],
        numbers=given.numbers[kept],
        unknown=None,
        unseen=unseen,
    )


def _reuse_warnings(fitted: Fitted, cohort: Cohort) -> list[str]:
    if not fitted.is_learned or not fitted.training.saw(cohort):
        return []
    return [
        Notice(
            "These are the policy's training data, so the figures are likely too good. Evaluate on other subjects, or "
            "cross-validate with `compare`."
        )
    ]
