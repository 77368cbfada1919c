"""A first choice that is made apart from the rest of the plan.

With late covariates, it is one choice for all that they may turn out to be, and each of those has a plan of its own.
A quota may fix a first choice too.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes, distinct_rows, is_tried, members
from trynext.planning.greedy import greedy_scores, most_promising
from trynext.planning.plan import AmendedPlan, Plan
from trynext.planning.preference import preferred
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import Remaining, least

# Each candidate takes a plan for every way to go on, so among more actions only the most promising are weighed.
_MOST_CANDIDATES = 32


class Sequel(NamedTuple):
    """One way to go on, for this `share` of the subjects. `plan` takes the treatments that are to be allowed."""

    share: float
    allowed: Flags
    plan: Callable[[Flags], Plan]


class Opening(NamedTuple):
    """First `actions`, the chosen one first, and the `totals` (actions, columns) of each."""

    actions: Ints
    totals: Floats
    is_estimate: bool


def contenders(search: Search, first: int = -1) -> Ints:
    histories = search.start[None]
    scores = greedy_scores(search, histories, search.cap, search.look(histories))[0]
    return most_promising(scores, first)[:_MOST_CANDIDATES]


def weighed(search: Search, candidates: Ints, sequels: Iterable[Sequel]) -> Opening:
    """The candidates' totals, averaged over the sequels. The order is kept."""
    flags = np.array([search.actions.flags(action) for action in candidates.tolist()])
    parts, is_estimate = [], False
    for share, allowed, plan in sequels:
        # A part that would be left out for these subjects is given all the same, and so joins those allowed.
        first, kind, _ = distinct_rows(flags & ~allowed)
        rows = members(kind)
        found = [
            plan(allowed | flags[row]).totals_trying(search.start, search.cap, candidates[own])
            for row, own in zip(first, rows, strict=True)
        ]
        parts.append(share * np.concatenate([one.totals for one in found])[np.argsort(np.concatenate(rows))])
        is_estimate |= any(one.is_estimate for one in found)
    return Opening(candidates, np.sum(parts, axis=0), is_estimate)


def best_first(plan: Plan, opening: Opening) -> Opening:
    """The opening with the action of least loss put first, or one that is preferred to it."""
    place = least(plan.search, opening.totals, opening.totals @ plan.weights, opening.actions)
    order = np.roll(np.arange(len(opening.actions)), -place)
    order = np.roll(order, -preferred(plan, opening.actions[order], opening.totals[order]))
    return Opening(opening.actions[order], opening.totals[order], opening.is_estimate)


class OpeningPlan(AmendedPlan):
    """Makes the opening's first choice, and then follows `later`. `opening` gives the totals from the start."""

    def __init__(self, later: Plan, first: int, opening: Callable[[], Opening] | None = None) -> None:
        super().__init__(later)
        self._first, self._opening = first, opening

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
        choices, started = np.full(len(histories), self._first), np.asarray(is_tried(histories).any(axis=1))
        if started.any():
            choices[started] = self._plan.act(histories[started], left, outlook and outlook.take(started))
        return choices

    def rival_totals(self, history: Outcomes, left: int, candidates: Ints) -> Floats | None:
        if self._opening is None or is_tried(history).any():
            return self._plan.rival_totals(history, left, candidates)
        actions, totals, _ = self._opening()
        return self.totals_among(dict(zip(actions.tolist(), totals, strict=True)), candidates)

    def remaining(self, history: Outcomes, left: int) -> Remaining:
        if is_tried(history).any():
            return self._plan.remaining(history, left)
        found = self._opening() if self._opening else self._plan.totals_trying(history, left, np.array([self._first]))
        return Remaining(found.totals[0], found.is_estimate)
