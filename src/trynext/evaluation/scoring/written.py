"""Scoring a guideline as it is written, whatever the evidence or the rules say of its choices."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.guidelines.matching import Course, Matched
from trynext.evaluation.scoring.replay import Distinct, Searched
from trynext.evaluation.scoring.scores import Scores, collected
from trynext.evaluation.scoring.tables import Tables
from trynext.messages.notice import Count, Names, Notice
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Flags, Ints
from trynext.planning.actions import Actions
from trynext.planning.search import Search
from trynext.planning.simulation import simulate
from trynext.planning.written import WrittenPlan
from trynext.policy.settings import Settings


def as_written(settings: Settings, matched: Matched) -> Settings:
    """A policy's costs and ε, with the guideline's combinations and without a limit on its trials."""
    actions = _actions(settings, [course for _, course in matched.courses()])
    return replace(settings, actions=actions, max_trials=None, budget=None, planner=WrittenPlan)  # type: ignore[arg-type]


def score_courses(courses: Iterable[tuple[Ints, Course]], cohort: Cohort, tables: Tables, settings: Settings) -> Scores:
    """Each course comes with the subjects who follow it, and every subject follows one."""
    scale, count = cohort.schema.scale, len(cohort.schema.treatments)
    outcomes, levels = tables.outcomes.reshape(len(cohort), -1, count), len(scale.levels)
    # The plan never asks the belief, which only tells the search what kind of outcomes it has.
    belief = Mixture(np.ones(1), np.full((count, levels, 1), 1 / levels))
    search = Search(belief, np.array(scale.values, np.float64), np.ones(count, bool), settings.costs, settings.rule)

    def searches() -> Iterator[Searched]:
        for subjects, course in courses:
            plan = WrittenPlan(replace(search, combined=_actions(settings, [course])), course)
            rows = Distinct.of(outcomes, [subjects])
            yield Searched(rows, 0, plan.search, simulate(plan, rows.outcomes, with_chance=False))

    return collected(searches(), cohort, tables, [count])[0]


def untested_warnings(scores: Scores, treatments: tuple[str, ...], unknowable: Flags) -> list[str]:
    given = np.unpackbits(scores.given[:, 0, 0], axis=1, count=len(treatments), bitorder="little").astype(bool)
    if not (blind := given & unknowable).any():
        return []
    return [
        Notice(
            "The guideline gives {some} of the subjects a treatment that was hardly ever tested on their kind "
            "({names}). It counts as not working there, so the guideline may be better than its figures.",
            some=Count(int(blind.any(axis=1).sum()), among=len(blind)),
            names=Names(np.array(treatments)[blind.any(axis=0)].tolist(), 5),
        )
    ]


def _actions(settings: Settings, courses: list[Course]) -> Actions:
    several = [parts for course in courses for parts in course if len(parts) > 1]
    return Actions.of(settings.costs, several, costs_add_up=settings.has_costs or settings.budget is not None)
