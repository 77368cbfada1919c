"""Following policies for many subjects who differ, where a plan of its own for each would take too long.

Subjects whom the rules of evidence treat alike form a crowd. Its beliefs are streamed through one `Horizon`, which
follows all δ and planners at once. For `exact` that is a shortcut, so `certify` does not come this way.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from trynext.arrays import Ints, Outcomes, distinct_rows, members
from trynext.data.cohort import Cohort
from trynext.evaluation.scoring.replay import Replay, by_fit, follow, plans
from trynext.models.caution import split
from trynext.models.mixture import Mixture
from trynext.models.model import Streaming
from trynext.planning.horizon.horizon import Horizon
from trynext.planning.plan import Plan
from trynext.policy.advisor import Advisor
from trynext.policy.fitted import Fitted
from trynext.progress import working

# The shortcut is taken for this many distinct subjects, or once their tables come to about two seconds.
_MANY_KINDS, _MUCH_WORK = 150, 20_000_000
_KINDS_AT_ONCE = 250


class Searched(NamedTuple):
    """What the policy at this `place` did with some `rows`, each with all its tables. `plan` is one of theirs."""

    rows: Ints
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
                    for searched in _together(own, cohort, outcomes, part, len(kinds), threads):
                        del others[searched.place]
                        yield searched
                    for rows, place, plan in plans(others, cohort, part):
                        yield Searched(rows, place, plan, follow(plan, _flat(outcomes[rows]), with_chance))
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
    advisors: dict[int, Advisor], cohort: Cohort, outcomes: Outcomes, kinds: list[Ints], among: int, threads: int
) -> Iterator[Searched]:
    """The policies that a `Horizon` can follow, if that is worth while `among` so many distinct subjects."""
    fitted, first = next(iter(advisors.values())).fitted, cohort.profile(kinds[0][0])
    own = {place: fitted.plan(advisor.settings, first) for place, advisor in advisors.items() if _can_crowd(advisor)}
    if among < _MANY_KINDS and not any(
        among * plan.table_work >= _MUCH_WORK or (plan.thinks_anew and plan.horizon(roughly=False))
        for plan in own.values()
    ):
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

    rows, step = np.concatenate(kinds), -(-len(kinds) // threads)
    shares = [kinds[start : start + step] for start in range(0, len(kinds), step)]
    for (heeds_evidence, _, _), group in groups.items():
        places, sizes = zip(*group, strict=True)
        search, limits = own[places[0]].search, [own[place].search.rule.limit for place in places]
        are_rough = [own[place].horizon(roughly=False) is None for place in places]
        beliefs = [_beliefs(fitted, heeds_evidence, cohort.take([one[0] for one in share])) for share in shares]
        tables = [[_flat(outcomes[one]) for one in share] for share in shares]
        with ThreadPoolExecutor(len(shares)) as pool:
            found = pool.map(
                Horizon.follow, [Horizon(search, limits, sizes, are_rough) for _ in shares], beliefs, tables
            )
            choices, chances = (np.concatenate(arrays, axis=1) for arrays in zip(*found, strict=True))
        for place, chosen, chance in zip(places, choices, chances, strict=True):
            yield Searched(rows, place, own[place], Replay.of(search, chosen, chance, _flat(outcomes[rows])))


def _beliefs(fitted: Fitted, heeds_evidence: bool, cohort: Cohort) -> Iterator[Mixture]:
    """Only this call uses the fit's caches, so another thread may read the stream."""
    assert isinstance(fitted.model, Streaming)
    known = fitted.evidence.known_parts(cohort)
    profile = known.profile(0)
    failing, spots = (fitted.evidence.failing(profile), fitted.blind_spots(profile)) if heeds_evidence else (None, ())
    return (split(belief, spots) if spots else belief for belief in fitted.model.beliefs(known, failing))


def _flat(outcomes: Outcomes) -> Outcomes:
    return outcomes.reshape(-1, outcomes.shape[2])
