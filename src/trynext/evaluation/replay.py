"""Running policies on subjects whose outcomes are all known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trynext.arrays import Flags, Floats, Histories, Ints, distinct_rows, members
from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import level_ceilings
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.progress import track


@dataclass(frozen=True, eq=False)
class Replay:
    """What one policy did with n subjects.

    `choices` (n, k) lists the treatments in the order tried, padded with STOP. `best` is the level found, and `chance`
    the policy's own ρ at the stop. A subject is `missed` if any treatment, even one that the policy may not advise,
    is better than `best` by more than ε.
    """

    choices: np.ndarray
    trials: Ints
    cost: Floats
    best: Ints
    chance: Floats
    missed: Flags


def replay(policies: Sequence[SearchPolicy], cohort: Cohort) -> list[Replay]:
    """Replay each policy on a complete cohort in its schema.

    All policies take their turn on one profile before the next, so those on one fitted model share its tables.
    """
    assert cohort.complete
    advisors = [advisor_of(policy) for policy in policies]
    choices = np.full((len(policies), *cohort.outcomes.shape), STOP, np.int16)
    chances = np.empty((len(policies), len(cohort)))
    profiles = same_profiles(cohort)
    for rows in track(profiles, "Replaying", len(profiles)):
        for place, advisor in enumerate(advisors):
            plan = advisor.fitted.plan(advisor.settings, cohort.profile(rows[0]))
            choices[place, rows], chances[place, rows] = _follow(plan, cohort.outcomes[rows])

    replays = []
    for advisor, chosen, chance in zip(advisors, choices, chances, strict=True):
        tried = chosen != STOP
        best = np.take_along_axis(cohort.outcomes, chosen, axis=1).max(axis=1, where=tried, initial=0).astype(np.int64)
        ceilings = level_ceilings(np.array(cohort.schema.scale.values), advisor.settings.rule.epsilon)
        cost = advisor.settings.costs[chosen].sum(axis=1, where=tried)
        missed = cohort.outcomes.max(axis=1) > ceilings[best]
        replays.append(Replay(chosen, tried.sum(axis=1), cost, best, chance, missed))
    return replays


def same_profiles(cohort: Cohort) -> list[Ints]:
    """The rows of the subjects who share all covariates."""
    numbers = np.ascontiguousarray(cohort.numbers).view(np.int32)
    return members(distinct_rows(cohort.categories, numbers)[1])


def _follow(plan: Plan, outcomes: Histories) -> tuple[Ints, Floats]:
    """Each subject's choices in order, and ρ at the stop. Subjects with the same results so far move as one."""
    choices, chances = np.full(outcomes.shape, STOP), np.zeros(len(outcomes))
    rows, place = np.arange(len(outcomes)), np.zeros(len(outcomes), np.int64)
    histories = np.full((1, outcomes.shape[1]), UNTRIED, np.int8)
    levels = len(plan.search.values)
    for step in range(outcomes.shape[1]):
        chosen = plan.choose(histories)
        stopped = (chosen == STOP) & ~plan.search.finished(histories)
        if stopped.any():
            chance = np.zeros(len(histories))
            chance[stopped] = plan.search.look(histories[stopped]).chance
            chances[rows] = chance[place]
        going = chosen[place] != STOP
        rows, place = rows[going], place[going]
        if not rows.size:
            break
        choices[rows, step] = chosen[place]
        branches, place = np.unique(place * levels + outcomes[rows, chosen[place]], return_inverse=True)
        histories = histories[branches // levels]
        histories[np.arange(len(branches)), chosen[branches // levels]] = branches % levels
    return choices, chances
