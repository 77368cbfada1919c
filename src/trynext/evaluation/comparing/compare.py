"""Cross-validating the whole procedure over models, planners and δ, beside the baselines."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from trynext.data import ruled
from trynext.data.cohort import Cohort, require_cohort
from trynext.data.guidelines.matching import Matched
from trynext.data.guidelines.table import Guideline
from trynext.data.scale import Scale
from trynext.data.schema import Schema
from trynext.evaluation.comparing.candidates import Candidate, Lineup
from trynext.evaluation.comparing.compare_result import Comparison, Difference, Row
from trynext.evaluation.comparing.verdict import EFFICACY, Point, Verdict, judge, regret_aim, with_better_delta
from trynext.evaluation.contrast import Contrast
from trynext.evaluation.evaluate_result import ESTIMATED, REPLAY, coverage_warnings
from trynext.evaluation.figures import (
    best_by_trial,
    cost_step,
    first_choice,
    gap_limits,
    headline,
    mean_regret,
    over_budget,
)
from trynext.evaluation.inputs import size_warnings
from trynext.evaluation.scoring.calibration import Calibration
from trynext.evaluation.scoring.filling import table_count
from trynext.evaluation.scoring.intervals import Measure
from trynext.evaluation.scoring.scores import Scores, left_out, score
from trynext.evaluation.scoring.tables import Tables, left_out_warnings
from trynext.evaluation.scoring.written import as_written, score_courses, untested_warnings
from trynext.evaluation.use import quota_use, quota_warnings, treatment_use
from trynext.evidence.missingness import Missingness
from trynext.messages.arguments import whole_number
from trynext.messages.display import counted
from trynext.messages.errors import InputError
from trynext.messages.notice import Notice, Public
from trynext.models.model import ModelChoice
from trynext.numerics.arrays import Flags, Ints
from trynext.planning.planners import Planner
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.runtime.parallel import run_all

# A fold's fit has two chains at work, and its replay may be as wide.
_THREADS = 2


class _Fold(NamedTuple):
    scores: list[Scores | None]
    left_out: Flags
    unknowable: Flags
    written: Scores | None
    policy_overruns: bool
    list_overruns: bool


def compare(
    cohort: Cohort,
    policy: SearchPolicy | None = None,
    *,
    models: Iterable[ModelChoice] | None = None,
    planners: Iterable[str | Planner] | None = None,
    deltas: Iterable[float] | None = None,
    guideline: Guideline | None = None,
    folds: int = 5,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Comparison:
    """Cross-validate models, planners and values of δ, and tell whether the policy beats a fixed list.

    Each is fitted on all folds but one and scored on that one, as are the baselines. Groups stay together.

    Parameters
    ----------
    cohort : Cohort
        All the subjects.
    policy : SearchPolicy, optional
        It gives the settings, and need not be fitted. Its own model, planner and δ always take part.
    models : list, optional
        Further models. By default "smoothed", for up to 8 treatments.
    planners : list, optional
        Further planners. By default "greedy".
    deltas : list of float, optional
        Further values of δ. By default 0.01, 0.05, 0.1, 0.2 and 0.3.
    guideline : Guideline, optional
        One more baseline, from `read_guideline`. It is scored as it is written, whatever the policy's quotas and cap.
    folds : int
        The number of folds, at least 2.
    jobs : int
        The number of processes, or -1 for one on each core. It changes no result.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the work.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If a setting is wrong, the policy's planner is a baseline, or there are fewer groups than folds. If the
        guideline names a treatment that the data lack, or has no row for a subject.

    Examples
    --------
    >>> cohort = trynext.TraitWorld(seed=0, treatments=3).panel(200, seed=0)
    >>> found = trynext.compare(cohort, trynext.SearchPolicy("smoothed"), planners=[], deltas=[0.2], folds=2)
    >>> [row.label for row in found.rows]
    ['smoothed, auto, δ = 0.05', 'smoothed, auto, δ = 0.2']
    """
    require_cohort(cohort, "compare")
    cohort = ruled.counted(cohort)
    lineup = Lineup.of(cohort, SearchPolicy() if policy is None else policy, models, planners, deltas)
    return cross_validate(cohort, lineup, folds, jobs, scheduler, guideline)[0]


def cross_validate(
    cohort: Cohort, lineup: Lineup, folds: int, jobs: int, scheduler: str | None, guideline: Guideline | None = None
) -> tuple[Comparison, dict[Candidate, Row]]:
    """The comparison, and a row for each of the lineup's `further` candidates."""
    latest = latest_periods(cohort, whole_number("--folds", folds, 2))
    held_out = latest or split(cohort.groups, folds, lineup.seed)
    late = [cohort.schema.covariates[place] for place in lineup.own.settings.late]
    matched = None if guideline is None else Matched.of(guideline, cohort, late)
    gaps = None if cohort.complete else Missingness.of(cohort)
    run_fold = partial(_run_fold, cohort, lineup, gaps, matched, bool(latest))
    done = run_all(run_fold, held_out, jobs=jobs, scheduler=scheduler, label="Cross-validating")
    if any(fold.policy_overruns for fold in done) and not lineup.met_by_all:
        # Only the fit on all subjects may refuse a quota, so that there is one lowest share.
        SearchPolicy(**lineup.own.arguments).fit(cohort)

    scores = {}
    for candidate in lineup.everyone:
        # Each part goes once it is joined, or all would be held twice.
        if all(parts := [fold.scores.pop(0) for fold in done]):
            scores[candidate] = Scores.joined(cast(list[Scores], parts), fits=len(done))
    not_advised = np.concatenate([fold.left_out for fold in done])
    unknowable = np.concatenate([fold.unknowable for fold in done])
    contrast, on_guideline = None, []
    if matched:
        written = Candidate(None, "guideline", {}, as_written(lineup.own.settings, matched))
        scores[written] = Scores.joined([cast(Scores, fold.written) for fold in done], fits=len(done))
        lineup, in_order = replace(lineup, written=(written,)), matched.take(np.concatenate(held_out))
        contrast = Contrast.of(scores[lineup.own], scores[written], in_order, lineup.own.settings, cohort.schema)
        on_guideline = [*matched.warnings, *untested_warnings(scores[written], cohort.schema.treatments, unknowable)]
    unmet = [candidate for candidate in lineup.learners if candidate not in scores]
    lineup = replace(lineup, learners=tuple(candidate for candidate in lineup.learners if candidate in scores))
    references = {other: _measures(scores[other]) for other in lineup.references.values()}
    rows = {
        candidate: _row(candidate, scores[candidate], references, lineup, cohort.schema)
        for candidate in (*lineup.learners, *lineup.baselines, *lineup.further)
        if candidate in scores
    }
    own, settings = rows[lineup.own], lineup.own.settings
    warnings = [
        *cohort.warnings,
        *settings.warnings,
        *size_warnings(cohort),
        *left_out_warnings(cohort.schema.treatments, not_advised, unknowable),
        *coverage_warnings(own.poorly_covered),
        *(own.calibration.warnings if own.calibration else ()),
        *quota_warnings(own.quotas),
        *_unmet_warnings(unmet),
        *_overrun_warnings(done),
        *on_guideline,
    ]
    comparison = Comparison(
        sum(map(len, held_out)),
        REPLAY if cohort.complete else ESTIMATED,
        len(held_out),
        own,
        tuple(rows[candidate] for candidate in lineup.learners),
        tuple(rows[candidate] for candidate in lineup.baselines),
        _verdict(scores, lineup, cohort.schema.scale),
        warnings,
        bool(latest),
        contrast,
    )
    return comparison, {one: rows[one] for one in lineup.further if one in rows}


def split(groups: Ints, folds: int, seed: int) -> list[Ints]:
    """The rows of each fold. Groups are dealt out whole, the largest first, in an order that is otherwise random.

    scikit-learn's `GroupKFold` either balances the folds or shuffles, never both. Unshuffled, its folds would follow
    the cohort's order, which may be that of the outcomes.
    """
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) < whole_number("--folds", folds, 2):
        have = counted(len(sizes), "subject" if len(sizes) == len(groups) else "group")
        raise InputError(f"The data have {have}, too few for {folds} folds. Use fewer folds (at least 2) or more data.")
    order = np.lexsort((np.random.default_rng(seed).permutation(len(sizes)), -sizes))
    fold_of = (np.argsort(order) % folds)[group]
    return [np.flatnonzero(fold_of == fold) for fold in range(folds)]


def latest_periods(cohort: Cohort, folds: int) -> list[Ints]:
    """The later half of the subjects, in consecutive parts. None if the dates leave nobody else to learn from."""
    if cohort.dates is None:
        return []
    starts = np.unique(np.quantile(cohort.dates, np.linspace(0.5, 1, folds + 1)[:-1], method="higher"))
    part = np.searchsorted(starts, cohort.dates, side="right") - 1
    parts = [np.flatnonzero(part == place) for place in range(len(starts))]
    dates, groups = cohort.dates, cohort.groups
    return [rows for rows in parts if not np.isin(groups[dates < dates[rows].min()], groups[rows]).all()]


def _run_fold(
    cohort: Cohort, lineup: Lineup, gaps: Missingness | None, matched: Matched | None, by_date: bool, rows: Ints
) -> _Fold:
    others = ~np.isin(cohort.groups, cohort.groups[rows])
    if by_date and cohort.dates is not None:
        others &= cohort.dates < cohort.dates[rows].min()
    training, held_out = cohort.take(others), cohort.take(rows)
    policies = lineup.fit(training)
    not_advised = left_out(list(policies.values()), held_out)
    if gaps is None:
        unknowable, tables = np.zeros_like(not_advised), Tables.known(held_out)
    else:
        # The gaps are filled from the held-out subjects alone, so the judge shares no luck with the policies.
        unknowable = not_advised & gaps.left_out[rows]
        tables = Tables.filled(
            held_out, table_count(len(cohort), cohort.schema.scale.continuous), gaps.take(rows), unknowable
        )
    fitted = advisor_of(policies[lineup.own]).fitted
    tables = tables.priced(fitted, held_out)
    scores: dict[Candidate, Scores] = {}
    for are_baselines, seen in ((False, held_out), (True, _without_idle_numbers(held_out, fitted.idle_numbers))):
        own = {one: policy for one, policy in policies.items() if (one.model is None) == are_baselines}
        found = score(list(own.values()), seen, tables, with_chance=not are_baselines, threads=_THREADS)
        scores.update(zip(own, found, strict=True))
    written = score_courses(matched.take(rows).courses(), held_out, tables, lineup.own.settings) if matched else None
    over = {one for one, policy in policies.items() if advisor_of(policy).settings.overruns_a_quota}
    overruns = lineup.own in over, not over.isdisjoint(lineup.references.values())
    return _Fold([scores.get(candidate) for candidate in lineup.everyone], not_advised, unknowable, written, *overruns)


def _overrun_warnings(done: list[_Fold]) -> list[str]:
    counts = {
        "the policy": sum(fold.policy_overruns for fold in done),
        "a fixed list": sum(fold.list_overruns for fold in done),
    }
    return [
        Notice(
            "In {count} of the {folds} folds, {who} could not get down to a quota, and was scored at the lowest use "
            "that it could reach. Among new subjects its use may be over the quota too.",
            count=Public(str(count)),
            folds=Public(str(len(done))),
            who=Public(who),
        )
        for who, count in counts.items()
        if count
    ]


def _unmet_warnings(unmet: list[Candidate]) -> list[str]:
    labels = "; ".join(", ".join([str(one.model), one.planner, f"δ = {one.settings.rule.delta:g}"]) for one in unmet)
    warning = Notice("These cannot meet the quotas in some fold, and so have no row: {labels}.", labels=labels)
    return [warning] if unmet else []


def _without_idle_numbers(cohort: Cohort, idle: Flags) -> Cohort:
    """The baselines heed a number only if it decides what is tried, so most subjects can share their plans."""
    numbers = np.where(idle[len(cohort.schema.categorical) :], np.nan, cohort.numbers)
    unknown = np.tile(idle, (len(cohort), 1))
    return replace(cohort, numbers=numbers, unknown=unknown if cohort.unknown is None else unknown | cohort.unknown)


def _verdict(scores: dict[Candidate, Scores], lineup: Lineup, scale: Scale) -> Verdict:
    own, aim = lineup.own, EFFICACY
    if scale.continuous:
        step = gap_limits(scores[own], scale)[1]
        aim = regret_aim(float(scores[lineup.portfolio[0]].regret[:, 0].mean()) or step or 1.0, step)

    def point(candidate: Candidate) -> Point:
        of = scores[candidate]
        return Point(of.measure(-of.regret if scale.continuous else ~of.missed), of.measure(of.cost))

    lists = {"list by success per cost": lineup.thrifty, "ranked list": lineup.ranked, "portfolio": lineup.portfolio}
    rivals = {name: list(map(point, caps)) for name, caps in lists.items() if caps}
    spending = "cost" if own.settings.has_costs else "number of trials"

    def against_lists(candidate: Candidate) -> Verdict:
        return judge(point(candidate), rivals, spending, cost_step(scores[own], own.settings), aim)

    others = {
        one.settings.rule.delta: against_lists(one)
        for one in lineup.learners
        if one is not own and (one.model, one.planner) == (own.model, own.planner)
    }
    return with_better_delta(against_lists(own), others, aim)


def _measures(scores: Scores) -> list[Measure]:
    return [scores.measure(figures) for figures in (~scores.missed, scores.trials, scores.cost, scores.regret)]


def _row(
    candidate: Candidate, own: Scores, references: dict[Candidate, list[Measure]], lineup: Lineup, schema: Schema
) -> Row:
    costs, measures = candidate.settings.costs, _measures(own)

    def minus(other: list[Measure]) -> Difference:
        found, trials, cost, regret = (ours - theirs for ours, theirs in zip(measures, other, strict=True))
        most_trials, most_cost = len(costs) - 1.0, math.inf if own.is_paid else float(costs.sum() - costs.min())
        span, step = gap_limits(own, schema.scale)
        return Difference(
            found.estimate(-1.0, 1.0),
            trials.estimate(-most_trials, most_trials),
            cost.estimate(-most_cost, most_cost, cost_step(own, candidate.settings)),
            regret.estimate(-span, span, step),
        )

    is_main = candidate in (lineup.own, *references)
    return Row(
        candidate.model,
        candidate.planner,
        candidate.delta,
        candidate.settings.max_trials,
        *headline(own, candidate.settings),
        None if candidate.model is None else Calibration.of(own),
        own.poorly_covered,
        best_by_trial(own, schema.scale) if is_main else (),
        {name: minus(references[other]) for name, other in lineup.references.items() if other is not candidate},
        first_choice(own, schema.scale, candidate.settings),
        treatment_use(own, schema) if is_main else {},
        quota_use(own, lineup.own.settings.quotas, schema),
        mean_regret(own, schema.scale),
        over_budget(own, candidate.settings),
    )
