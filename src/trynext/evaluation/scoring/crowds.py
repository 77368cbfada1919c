"""Following policies for many subjects who differ, where a plan of its own for each would take too long.

Subjects whom the rules of evidence treat alike form a crowd. Its beliefs are streamed through one `Horizon`, which
follows all δ and planners at once. For `exact` that is a shortcut, so `certify` does not come this way.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.evaluation.scoring.replay import Replay, by_fit, follow, plans
from trynext.models.caution import split
from trynext.models.mixture import Mixture
from trynext.models.model import Streaming
from trynext.numerics.arrays import Ints, Outcomes, distinct_rows, members
from trynext.planning.plan import Plan
from trynext.planning.shortlist.shortlist import Horizon
from trynext.policy.advisor import Advisor
from trynext.policy.fitted import Fitted
from trynext.runtime.progress import working

# The shortcut is taken for this many distinct subjects, or once their tables come to about two seconds.
_MANY_KINDS, _MUCH_WORK = 150, 20_000_000
# Where it solves whole tables it changes no choice, and need only repay its compiling.
_MANY_PLANS = 200
_KINDS_AT_ONCE = 250


class Distinct(NamedTuple):
    """The distinct rows of `outcomes` of some `subjects`, kind by kind.

    `places` (subjects, tables) says which row each subject has in each table. `starts` (2, kinds + 1) is where each
    kind's subjects and rows begin.
    """

    subjects: Ints
    outcomes: Outcomes
    places: Ints
    starts: Ints

    @classmethod
    def of(cls, outcomes: Outcomes, kinds: list[Ints]) -> "Distinct":
        subjects, sizes, tables = np.concatenate(kinds), np.array(list(map(len, kinds))), outcomes.shape[1]
        rows, kind = outcomes[subjects].reshape(-1, outcomes.shape[2]), np.arange(len(kinds)).repeat(sizes * tables)
        first = places = np.arange(len(rows))
        if rows.dtype.kind != "f":
            first, places, _ = distinct_rows(kind[:, None], rows)
        starts = np.append(0, sizes.cumsum()), np.searchsorted(kind[first], np.arange(len(kinds) + 1))
        return cls(subjects, rows[first], places.reshape(-1, tables), np.array(starts))

    def kind(self, kind: int) -> "Distinct":
        starts = self.starts[:, kind : kind + 2]
        subjects, rows = (slice(*ends) for ends in starts.tolist())
        return Distinct(
            self.subjects[subjects], self.outcomes[rows], self.places[subjects] - rows.start, starts - starts[:, :1]
        )


class Searched(NamedTuple):
    """What the policy at this `place` did with some `rows` of outcomes. `plan` is that of one of their subjects."""

    rows: Distinct
    place: int
    plan: Plan
    replay: Replay


def searches(
    advisors: Sequence[Advisor], cohort: Cohort, outcomes: Outcomes, with_chance: bool, threads: int
) -> Iterator[Searched]:
    """Follow each policy through `outcomes` (n, tables, k)."""
    for own, kinds in by_fit(advisors, cohort):
        size = _KINDS_AT_ONCE * threads
        crowds = [np.arange(len(kinds))]
        if any(map(_can_crowd, own.values())):
            evidence = next(iter(own.values())).fitted.evidence
            crowds = members(distinct_rows(evidence.kinds(cohort)[[rows[0] for rows in kinds], None])[1])
        with working("Replaying", len(kinds)) as advance:
            for crowd in crowds:
                for start in range(0, len(crowd), size):
                    part, others = [kinds[place] for place in crowd[start : start + size].tolist()], dict(own)
                    rows = Distinct.of(outcomes, part)
                    for searched in _together(own, cohort, rows, len(kinds), threads):
                        del others[searched.place]
                        yield searched
                    for kind, place, plan in plans(others, cohort, part):
                        alike = rows.kind(kind)
                        yield Searched(alike, place, plan, follow(plan, alike.outcomes, with_chance))
                    advance(len(part))


def suits_threads(advisor: Advisor, cohort: Cohort) -> bool:
    """A `Horizon` runs beside others in one process. The first subject's plan stands for all."""
    return _can_crowd(advisor) and bool(advisor.fitted.plan(advisor.settings, cohort.profile(0)).horizon(roughly=True))


def _can_crowd(advisor: Advisor) -> bool:
    """Whether the searches of a crowd differ only in their beliefs, and those come in a stream."""
    settings, fitted = advisor.settings, advisor.fitted
    is_own = settings.late or settings.quotas or settings.has_own_planner or fitted.costs or settings.plans.is_baseline
    is_limited = settings.max_trials or settings.budget or settings.combining_flag or settings.plans.needs_penalty
    return isinstance(fitted.model, Streaming) and not is_own and not is_limited and settings.rule.bound == "exact"


def _together(
    advisors: dict[int, Advisor], cohort: Cohort, rows: Distinct, among: int, threads: int
) -> Iterator[Searched]:
    """The policies that a `Horizon` can follow, if that is worth while `among` so many distinct subjects."""
    fitted, first = next(iter(advisors.values())).fitted, cohort.profile(rows.subjects[0])
    own = {place: fitted.plan(advisor.settings, first) for place, advisor in advisors.items() if _can_crowd(advisor)}
    if not any(_repays(plan, among, len(own)) for plan in own.values()):
        return
    groups: dict[tuple[bool, float, bytes], list[tuple[int, int]]] = {}
    for place, plan in own.items():
        if size := plan.horizon(roughly=True):
            shared = (
                fitted.heeds_evidence(advisors[place].settings),
                plan.search.rule.epsilon,
                plan.search.costs.tobytes(),
            )
            groups.setdefault(shared, []).append((place, size))

    examples, each = rows.subjects[rows.starts[0, :-1]], np.split(rows.outcomes, rows.starts[1, 1:-1])
    step = -(-len(each) // threads)
    shares = [slice(start, start + step) for start in range(0, len(each), step)]
    for (heeds_evidence, _, _), group in groups.items():
        places, sizes = zip(*group, strict=True)
        search, limits = own[places[0]].search, [own[place].search.rule.limit for place in places]
        beliefs = [_beliefs(fitted, heeds_evidence, cohort.take(examples[share])) for share in shares]
        tables = [each[share] for share in shares]
        with ThreadPoolExecutor(len(shares)) as pool:
            found = pool.map(Horizon.follow, [Horizon(search, limits, sizes) for _ in shares], beliefs, tables)
            choices, chances = (np.concatenate(arrays, axis=1) for arrays in zip(*found, strict=True))
        for place, chosen, chance in zip(places, choices, chances, strict=True):
            yield Searched(rows, place, own[place], Replay.of(search, chosen, chance, rows.outcomes))


def _repays(plan: Plan, kinds: int, policies: int) -> bool:
    if kinds >= _MANY_KINDS or kinds * plan.table_work >= _MUCH_WORK:
        return True
    is_whole = plan.horizon(roughly=True) == plan.search.allowed.sum()
    return bool((is_whole and kinds * policies >= _MANY_PLANS) or (plan.thinks_anew and plan.horizon(roughly=False)))


def _beliefs(fitted: Fitted, heeds_evidence: bool, cohort: Cohort) -> Iterator[Mixture]:
    """Only this call uses the fit's caches, so another thread may read the stream."""
    assert isinstance(fitted.model, Streaming)
    known = fitted.evidence.known_parts(cohort)
    profile = known.profile(0)
    failing, spots = (fitted.evidence.failing(profile), fitted.blind_spots(profile)) if heeds_evidence else (None, ())
    return (split(belief, spots) if spots else belief for belief in fitted.model.beliefs(known, failing))
