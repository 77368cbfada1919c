"""Running policies on subjects whose outcomes are all known."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trynext.data.cohort import Cohort
from trynext.messages.errors import InputError
from trynext.models.model import Streaming
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes, as_codes, distinct_rows, members
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Search
from trynext.policy.advisor import Advisor
from trynext.policy.fitted import Fitted
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.runtime.progress import track

_PER_SUBJECT = {"trials": np.int64, "cost": np.float64, "best": np.float64, "chance": np.float64, "missed": np.bool_}


@dataclass(frozen=True, eq=False)
class Replay:
    """What one policy did with n subjects.

    `choices` (n, k) lists the actions in the order tried, padded with STOP, and `given` (n, k) marks their treatments.
    `best` is the outcome found, and `chance` the policy's own ρ at the stop. A subject is `missed` if any treatment,
    even one that the policy may not advise, is better than `best` by more than ε.
    """

    choices: np.ndarray
    given: Flags
    trials: Ints
    cost: Floats
    best: Outcomes
    chance: Floats
    missed: Flags

    @classmethod
    def of(cls, search: Search, choices: np.ndarray, chance: Floats, outcomes: Outcomes) -> "Replay":
        given, trials, cost = np.zeros(outcomes.shape, bool), np.zeros(len(choices), np.int64), np.zeros(len(choices))
        best = np.full(len(choices), outcomes.min())
        for step, (rows, actions) in enumerate(by_step(choices), 1):
            trials[rows], parts = step, search.actions.parts[actions]
            cost[rows] += search.actions.costs[actions]
            given[rows[:, None], parts] = True
            best[rows] = np.maximum(best[rows], outcomes[rows[:, None], parts].max(axis=1))
        return cls(choices, given, trials, cost, best, chance, outcomes.max(axis=1) > search.marks(best))


def by_step(choices: np.ndarray) -> Iterator[tuple[Ints, Ints]]:
    """For each trial in turn, the rows that make it and their actions."""
    rows = np.arange(len(choices))
    for column in choices.T:
        if not len(rows := rows[column[rows] != STOP]):
            return
        yield rows, column[rows]


def replay(policies: Sequence[SearchPolicy], cohort: Cohort) -> list[Replay]:
    """Replay each policy on a complete cohort in its schema."""
    assert cohort.complete
    outcomes = searched_outcomes(cohort)
    replays = [
        Replay(
            np.full(cohort.outcomes.shape, STOP, np.int16),
            np.empty(cohort.outcomes.shape, bool),
            *(np.empty(len(cohort), kind) for kind in _PER_SUBJECT.values()),
        )
        for _ in policies
    ]
    for advisors, kinds in by_fit(list(map(advisor_of, policies)), cohort):
        for kind, place, plan in plans(advisors, cohort, kinds):
            for name, values in vars(follow(plan, outcomes[kinds[kind]])).items():
                getattr(replays[place], name)[kinds[kind]] = values
    return replays


def searched_outcomes(cohort: Cohort) -> Outcomes:
    """The results as a search takes them."""
    return cohort.oriented if cohort.schema.scale.continuous else cohort.outcomes


def by_fit(advisors: Sequence[Advisor], cohort: Cohort) -> Iterator[tuple[dict[int, Advisor], list[Ints]]]:
    """The policies of each fit by their places, with the rows of the subjects who share a plan under them."""
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise every plan's tables go back
    # to the system and are paged in again, which takes a sixth of the time.
    np.empty(2**24, np.uint8)
    for fitted in dict.fromkeys(advisor.fitted for advisor in advisors):
        own = {place: advisor for place, advisor in enumerate(advisors) if advisor.fitted is fitted}
        yield own, alike(fitted, cohort, any(advisor.settings.late for advisor in own.values()))


def plans(advisors: dict[int, Advisor], cohort: Cohort, kinds: list[Ints]) -> Iterator[tuple[int, int, Plan]]:
    """Each kind's number with each policy's place and plan. Policies take turns on a kind, so they share its tables."""
    for kind, rows in enumerate(track(kinds, "Replaying", len(kinds)) if advisors else ()):
        profile = cohort.profile(rows[0])
        for place, advisor in advisors.items():
            yield kind, place, advisor.fitted.plan(advisor.settings, profile)


def alike(fitted: Fitted, cohort: Cohort, has_late: bool = False) -> list[Ints]:
    """The rows of the subjects who share one plan."""
    if isinstance(fitted.model, Streaming) and not has_late and not fitted.costs:
        keys = fitted.evidence.kinds(cohort), fitted.model.keys(fitted.evidence.known_parts(cohort))
        return members(distinct_rows(np.column_stack(keys))[1])
    by_key = defaultdict(list)
    for rows in same_covariates(cohort):
        by_key[fitted.key(cohort.profile(rows[0]), has_late)].append(rows)
    return [np.concatenate(parts) for parts in by_key.values()]


def same_covariates(cohort: Cohort) -> list[Ints]:
    """The rows of each distinct set of covariates."""
    numbers = np.ascontiguousarray(cohort.numbers).view(np.int32)
    return members(distinct_rows(cohort.categories, numbers, *([] if cohort.unknown is None else [cohort.unknown]))[1])


def follow(plan: Plan, outcomes: Outcomes, with_chance: bool = True) -> Replay:
    """One plan on complete rows of outcomes. Rows with the same results so far move as one."""
    search, actions, (subjects, treatments) = plan.search, plan.search.actions, outcomes.shape
    choices = np.full(outcomes.shape, STOP, np.int16)
    rows, place, histories = np.arange(subjects), np.zeros(subjects, np.int64), search.start[None]
    ends, end_of, seen = [], np.zeros(subjects, np.int64), 0
    for step in range(treatments + 1):
        chosen = np.asarray(plan.act(histories, search.cap - step if step < treatments else 0))
        stops = chosen == STOP
        if not actions.within(search.open(histories))[~stops, chosen[~stops]].all() or (step == 0 and stops[0]):
            raise InputError("The planner stopped before any trial, or chose a treatment that is tried or left out.")
        ends.append(histories[stops])
        end_of[rows] = (seen + stops.cumsum() - 1)[place]
        seen += len(ends[-1])
        if stops.all():
            break
        rows, place = rows[~stops[place]], place[~stops[place]]
        choices[rows, step] = chosen[place]
        parts = actions.parts[chosen[place]]
        results = outcomes[rows[:, None], parts]
        first, branch, _ = distinct_rows(place[:, None], as_codes(results))
        histories, place = histories[place[first]], branch
        histories[np.arange(len(first))[:, None], parts[first]] = results[first]

    final = np.concatenate(ends)
    chance, unfinished = np.zeros(len(final)), ~search.finished(final)
    if with_chance and unfinished.any():
        chance[unfinished] = search.look(final[unfinished]).chance
    return Replay.of(search, choices, chance[end_of], outcomes)
