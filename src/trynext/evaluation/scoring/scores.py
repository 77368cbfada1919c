"""What policies do for each subject, on the known outcomes or on filled tables."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.evaluation.scoring.intervals import Measure
from trynext.evaluation.scoring.replay import Searched, searches, suits_threads
from trynext.evaluation.scoring.tables import Tables
from trynext.evidence.missingness import KNOWN, Support
from trynext.numerics.arrays import Flags, Floats, Ints, distinct_rows
from trynext.numerics.rates import FEW_SUBJECTS
from trynext.planning.simulation import by_step
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.runtime.parallel import cores_for, run_all
from trynext.runtime.threads import serial_arithmetic

_PER_SUBJECT = (
    "trials",
    "cost",
    "missed",
    "chance",
    "possible",
    "regret",
    "reached",
    "best_so_far",
    "given",
    "spread",
    "support",
    "groups",
)
_NEVER = np.iinfo(np.int16).max
# The work of about 1,500 small plans. With less, starting processes takes about as long as it saves.
_WORK_WORTH_PROCESSES = 1500
_TASKS, _MANY_SUBJECTS = 24, 200


@dataclass(frozen=True, eq=False)
class Scores:
    """One policy's searches. The first six are (n, 1, 1) for known outcomes, and else as `Tables` has them.

    `possible` is the best of all the subject's outcomes, and `regret` how far the search fell short of it.
    `reached` adds an axis for the levels above the lowest: the trial at which the search first had that level or more.
    On measurements that axis is empty, and `best_so_far` has one for the trials instead.
    `given` adds one for the treatments that the search gave, as bits.
    `spread` (n,) is the standard deviation of the subject's outcomes.
    `support` (n, tables) is the least support among the filled-in outcomes that the subject's figures needed.
    `fits` counts the separate fits that filled in the outcomes, each of which had only its share of that support.
    The cost `is_paid` if it comes from the tables, and not from the policy's stated costs.
    """

    trials: NDArray[np.int16]
    cost: Floats
    missed: Flags
    chance: NDArray[np.float32]
    possible: Floats
    regret: Floats
    reached: NDArray[np.int16]
    best_so_far: Floats
    given: NDArray[np.uint8]
    spread: Floats
    support: Support
    groups: Ints
    is_paid: bool
    fits: int = 1

    @classmethod
    def joined(cls, parts: Sequence[Self], fits: int = 1) -> Self:
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _PER_SUBJECT}
        return cls(**joined, is_paid=parts[0].is_paid, fits=fits)

    def take(self, rows: Ints) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _PER_SUBJECT})

    def measure(self, figures: NDArray[Any]) -> Measure:
        return Measure.of(figures, self._doubt, self._numbered_groups)

    def use(self, treatments: Sequence[int]) -> Measure:
        """Whether each subject gets any of these treatments."""
        return self.measure(np.logical_or.reduce([self.given[..., one // 8] >> one % 8 & 1 for one in treatments]))

    @property
    def covered(self) -> Measure:
        """Whether each subject's first trial gives the best level."""
        return self.measure(self.reached.max(axis=-1, initial=1) == 1)

    @property
    def poorly_covered(self) -> float:
        return float((self.support < FEW_SUBJECTS).mean())

    @cached_property
    def _doubt(self) -> Floats:
        return (1 / (1 + self.support / self.fits)).mean(axis=1)

    @cached_property
    def _numbered_groups(self) -> Ints:
        return np.unique(self.groups, return_inverse=True)[1]


def score(
    policies: Sequence[SearchPolicy],
    cohort: Cohort,
    tables: Tables,
    jobs: int = 1,
    with_chance: bool = True,
    threads: int = 1,
) -> list[Scores]:
    """Follow each policy through the tables. The cohort gives the covariates, in the policies' schema.

    If there are many plans or large ones, `jobs` threads or processes share them out, or else `threads` do what
    they can. Without the chance at each stop, a baseline never has to ask the model.
    """
    first = advisor_of(policies[0])
    if jobs != 1 and all(suits_threads(advisor_of(policy), cohort) for policy in policies):
        return _score_part(policies, with_chance, (cohort, tables), threads=cores_for(jobs))
    kinds = [] if jobs == 1 else first.fitted.sharing_plans(cohort, bool(first.settings.late))
    # A plan's work grows with each treatment past eight, until `lookahead` takes over.
    work = len(kinds) * len(policies) * 2 ** np.clip(len(cohort.schema.treatments) - 8, 0, 6)
    if cohort.schema.scale.continuous and kinds:
        # No two subjects share a search, so each is about a small plan's work.
        kinds, work = np.array_split(np.concatenate(kinds), min(_TASKS, len(cohort))), tables.outcomes[..., 0].size
    if work < _WORK_WORTH_PROCESSES:
        return _score_part(policies, with_chance, (cohort, tables), threads)
    parts = [np.concatenate(kinds[start::_TASKS]) for start in range(min(_TASKS, len(kinds)))]
    tasks = [(cohort.take(rows), tables.take(rows)) for rows in parts]
    done = run_all(partial(_score_part, policies, with_chance), tasks, jobs=jobs, label="Replaying")
    order = np.argsort(np.concatenate(parts))
    return [Scores.joined(own).take(order) for own in zip(*done, strict=True)]


def _score_part(
    policies: Sequence[SearchPolicy], with_chance: bool, part: tuple[Cohort, Tables], threads: int = 1
) -> list[Scores]:
    cohort, tables = part
    advisors, treatments = list(map(advisor_of, policies)), tables.outcomes.shape[3]
    caps = [min(advisor.settings.max_trials or treatments, treatments) for advisor in advisors]
    outcomes = tables.outcomes.reshape(len(cohort), -1, treatments)
    # The linear algebra's own threads would spin on the cores that ours need.
    with serial_arithmetic() if threads > 1 and len(cohort) > _MANY_SUBJECTS else nullcontext():
        return collected(searches(advisors, cohort, outcomes, with_chance, threads), cohort, tables, caps)


def collected(done: Iterable[Searched], cohort: Cohort, tables: Tables, caps: Sequence[int]) -> list[Scores]:
    """The scores of as many ways of searching as there are `caps` on trials."""
    shape, scale, treatments = tables.outcomes.shape[:3], cohort.schema.scale, tables.outcomes.shape[3]
    levels = (len(scale.levels) - 1) * (not scale.continuous)
    scores = [
        Scores(
            trials=np.empty(shape, np.int16),
            cost=np.empty(shape),
            missed=np.empty(shape, bool),
            chance=np.empty(shape, np.float32),
            possible=np.empty(shape),
            regret=np.empty(shape),
            reached=np.empty((*shape, levels), np.int16),
            best_so_far=np.empty((*shape, cap * scale.continuous)),
            given=np.empty((*shape, -(-treatments // 8)), np.uint8),
            spread=tables.outcomes[:, 0, 0].std(axis=1),
            support=np.empty((shape[0], shape[2]), np.int32),
            groups=cohort.groups,
            is_paid=tables.costs is not None,
        )
        for cap in caps
    ]
    for searched in done:
        _record(scores[searched.place], tables, searched)
    return scores


def _record(scores: Scores, tables: Tables, searched: Searched) -> None:
    (subjects, outcomes, places, _), search, played = searched.rows, searched.search, searched.replay
    places = places.reshape(-1, *tables.outcomes.shape[1:3])
    figures = {name: getattr(played, name) for name in ("trials", "cost", "missed", "chance")}
    possible, found = search.worth(outcomes.max(axis=1)), search.worth(played.best)
    so_far = np.full((len(outcomes), scores.best_so_far.shape[3]), -np.inf)
    reached = np.full((len(outcomes), scores.reached.shape[3]), _NEVER, np.int16)
    for step, (rows, actions) in enumerate(by_step(played.choices), 1):
        best = outcomes[rows[:, None], search.actions.parts[actions]].max(axis=1, keepdims=True)
        so_far[rows, step - 1 : step] = best
        reached[rows] = np.minimum(reached[rows], np.where(best > np.arange(reached.shape[1]), step, _NEVER))
    figures |= {"best_so_far": np.maximum.accumulate(so_far, axis=1), "reached": reached}
    figures |= {"possible": possible, "regret": possible - found}
    figures["given"] = np.packbits(played.given, axis=1, bitorder="little")
    for name, values in figures.items():
        getattr(scores, name)[subjects] = values.take(places, axis=0)
    if tables.costs is not None:
        scores.cost[subjects] = tables.costs[subjects].sum(axis=3, where=played.given[places])

    # Whether a stop below the top was a miss depends on every other outcome too.
    support, filled = tables.support[subjects], places[:, 0].ravel()
    is_open = played.best[filled] < search.good_enough
    subject = np.arange(len(subjects)).repeat(places.shape[2])
    least = np.where(is_open, support.min(axis=1)[subject], KNOWN)
    for rows, actions in by_step(played.choices[filled, : played.trials.max()]):
        least[rows] = np.minimum(least[rows], support[subject[rows, None], search.actions.parts[actions]].min(axis=1))
    scores.support[subjects] = least.reshape(len(subjects), -1)


def left_out(policies: Sequence[SearchPolicy], cohort: Cohort) -> Flags:
    """The treatments (n, k) that none of these policies, which share their training data, may advise for a subject."""
    advisors = list(map(advisor_of, policies))
    if not all(advisor.fitted.heeds_evidence(advisor.settings) for advisor in advisors):
        return np.zeros(cohort.outcomes.shape, bool)
    evidence = advisors[0].fitted.evidence
    first, kind, _ = distinct_rows(evidence.kinds(cohort)[:, None])
    return np.array([evidence.left_out_for(cohort.profile(row)) for row in first])[kind]
