"""Following policies for the subjects of a cohort, each with the plan that `next` would give it.

Subjects whom the evidence treats alike differ only in their beliefs. Where a `Shortlist` makes a plan's very choices,
many such beliefs are streamed through one, which follows all δ and planners at once. Otherwise each goes by `simulate`.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.evidence.cautious import split
from trynext.models.mixture import Mixture
from trynext.models.model import Streaming
from trynext.numerics.arrays import Ints, Outcomes, distinct_rows, members
from trynext.planning.search import Search
from trynext.planning.shortlist.shortlist import Shortlist
from trynext.planning.simulation import Replay, simulate
from trynext.policy.advisor import Advisor
from trynext.policy.fitted import Fitted
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.runtime.progress import working

# With fewer plans than this, the stream would not repay its compiling.
_MANY_PLANS = 150
_PROFILES_AT_ONCE = 250


class Distinct(NamedTuple):
    """The distinct rows of `outcomes` of some `subjects`, profile by profile.

    `places` (subjects, tables) says which row each subject has in each table. `starts` (2, profiles + 1) is where each
    profile's subjects and rows begin.
    """

    subjects: Ints
    outcomes: Outcomes
    places: Ints
    starts: Ints

    @classmethod
    def of(cls, outcomes: Outcomes, profiles: list[Ints]) -> "Distinct":
        subjects, sizes, tables = np.concatenate(profiles), np.array(list(map(len, profiles))), outcomes.shape[1]
        rows, profile = (
            outcomes[subjects].reshape(-1, outcomes.shape[2]),
            np.arange(len(profiles)).repeat(sizes * tables),
        )
        first = places = np.arange(len(rows))
        if rows.dtype.kind != "f":
            first, places, _ = distinct_rows(profile[:, None], rows)
        starts = np.append(0, sizes.cumsum()), np.searchsorted(profile[first], np.arange(len(profiles) + 1))
        return cls(subjects, rows[first], places.reshape(-1, tables), np.array(starts))

    def of_profile(self, profile: int) -> "Distinct":
        starts = self.starts[:, profile : profile + 2]
        subjects, rows = (slice(*ends) for ends in starts.tolist())
        return Distinct(
            self.subjects[subjects], self.outcomes[rows], self.places[subjects] - rows.start, starts - starts[:, :1]
        )


class Searched(NamedTuple):
    """What the policy at this `place` did with some `rows` of outcomes. `search` is that of one of their subjects."""

    rows: Distinct
    place: int
    search: Search
    replay: Replay


def replay(policies: Sequence[SearchPolicy], cohort: Cohort) -> list[Replay]:
    """Replay each policy on a complete cohort in its schema."""
    assert cohort.complete
    parts: list[list[tuple[Distinct, Replay]]] = [[] for _ in policies]
    for searched in searches(list(map(advisor_of, policies)), cohort, searched_outcomes(cohort)[:, None]):
        parts[searched.place].append((searched.rows, searched.replay))
    return [_by_subject(own) for own in parts]


def _by_subject(parts: list[tuple[Distinct, Replay]]) -> Replay:
    order = np.argsort(np.concatenate([rows.subjects for rows, _ in parts]))
    fields = ([values[rows.places[:, 0]] for values in vars(played).values()] for rows, played in parts)
    return Replay(*(np.concatenate(values)[order] for values in zip(*fields, strict=True)))


def searched_outcomes(cohort: Cohort) -> Outcomes:
    """The results as a search takes them."""
    return cohort.outcomes if cohort.measurements is None else cohort.oriented


def searches(
    advisors: Sequence[Advisor], cohort: Cohort, outcomes: Outcomes, with_chance: bool = True, threads: int = 1
) -> Iterator[Searched]:
    """Follow each policy through `outcomes` (n, tables, k). Policies take turns on a profile, to share its tables."""
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise every plan's tables go back
    # to the system and are paged in again, which takes a sixth of the time.
    np.empty(2**24, np.uint8)
    for fitted in dict.fromkeys(advisor.fitted for advisor in advisors):
        own = {place: advisor for place, advisor in enumerate(advisors) if advisor.fitted is fitted}
        profiles = fitted.sharing_plans(cohort, any(advisor.settings.late for advisor in own.values()))
        streaming = {place: advisor for place, advisor in own.items() if _can_stream(advisor)}
        with working("Replaying", len(profiles)) as advance:
            for batch in _batches(fitted, cohort, profiles, _PROFILES_AT_ONCE * threads, bool(streaming)):
                rows, others = Distinct.of(outcomes, batch), dict(own)
                for searched in _streamed(streaming, cohort, rows, len(profiles), threads) if streaming else ():
                    del others[searched.place]
                    yield searched
                for number, subjects in enumerate(batch):
                    for place, advisor in others.items():
                        plan, alike = (
                            fitted.plan(advisor.settings, cohort.profile(subjects[0])),
                            rows.of_profile(number),
                        )
                        yield Searched(
                            alike, place, plan.search, simulate(plan, alike.outcomes, with_chance=with_chance)
                        )
                    advance(1)


def suits_threads(advisor: Advisor, cohort: Cohort) -> bool:
    """A `Shortlist` runs beside others in one process. The first subject's plan stands for all."""
    return _can_stream(advisor) and bool(advisor.fitted.plan(advisor.settings, cohort.profile(0)).shortlist_size)


def _batches(
    fitted: Fitted, cohort: Cohort, profiles: list[Ints], size: int, by_evidence: bool
) -> Iterator[list[Ints]]:
    kinds = fitted.evidence.kinds(cohort) if by_evidence else np.zeros(len(cohort), np.int64)
    for alike in members(distinct_rows(kinds[[rows[0] for rows in profiles], None])[1]):
        for start in range(0, len(alike), size):
            yield [profiles[place] for place in alike[start : start + size].tolist()]


def _can_stream(advisor: Advisor) -> bool:
    """Whether nothing but the belief differs between the searches of subjects whom the evidence treats alike."""
    settings, fitted = advisor.settings, advisor.fitted
    is_own = settings.late or settings.quotas or settings.has_own_planner or fitted.costs or settings.plans.is_baseline
    return isinstance(fitted.model, Streaming) and not (is_own or fitted.schema.rules or settings.prefer)


def _streamed(
    advisors: dict[int, Advisor], cohort: Cohort, rows: Distinct, among: int, threads: int
) -> Iterator[Searched]:
    """The policies that a `Shortlist` can follow, if that is worth while `among` so many profiles."""
    fitted, first = next(iter(advisors.values())).fitted, cohort.profile(rows.subjects[0])
    plans = {place: fitted.plan(advisor.settings, first) for place, advisor in advisors.items()}
    sizes = {place: size for place, plan in plans.items() if (size := plan.shortlist_size)}
    if among * len(sizes) < _MANY_PLANS and not any(plans[place].thinks_anew for place in sizes):
        return
    groups: dict[tuple[bool, float, bytes, int], list[int]] = {}
    for place, size in sizes.items():
        search, heeds_evidence = plans[place].search, fitted.heeds_evidence(advisors[place].settings)
        # Greedy builds no table, so it can go with any other size.
        key = heeds_evidence, search.epsilon, search.costs.tobytes(), size if size > 1 else max(sizes.values())
        groups.setdefault(key, []).append(place)

    examples, each = rows.subjects[rows.starts[0, :-1]], np.split(rows.outcomes, rows.starts[1, 1:-1])
    step = -(-len(each) // threads)
    shares = [slice(start, start + step) for start in range(0, len(each), step)]
    for (heeds_evidence, *_), places in groups.items():
        search, limits = plans[places[0]].search, [plans[place].search.rule.limit for place in places]
        shortlists = [Shortlist(search, limits, [sizes[place] for place in places]) for _ in shares]
        beliefs = [_beliefs(fitted, heeds_evidence, cohort.take(examples[share])) for share in shares]
        with ThreadPoolExecutor(len(shares)) as pool:
            found = pool.map(Shortlist.follow, shortlists, beliefs, [each[share] for share in shares])
            choices, chances = (np.concatenate(arrays, axis=1) for arrays in zip(*found, strict=True))
        for place, chosen, chance in zip(places, choices, chances, strict=True):
            yield Searched(rows, place, plans[place].search, Replay.of(search, chosen, chance, rows.outcomes))


def _beliefs(fitted: Fitted, heeds_evidence: bool, cohort: Cohort) -> Iterator[Mixture]:
    """Only this call uses the fit's caches, so another thread may read the stream."""
    assert isinstance(fitted.model, Streaming)
    known = fitted.evidence.known_parts(cohort)
    profile = known.profile(0)
    failing, violations = (
        (fitted.evidence.failing(profile), fitted.violations(profile)) if heeds_evidence else (None, ())
    )
    return (split(belief, violations) if violations else belief for belief in fitted.model.beliefs(known, failing))
