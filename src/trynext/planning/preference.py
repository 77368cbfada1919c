"""Taking a preferred treatment wherever it costs no more than the margin."""

import numpy as np

from trynext.numerics.arrays import Floats, Ints, Outcomes
from trynext.planning.expectation import walk
from trynext.planning.greedy import greedy_scores, improvement_scores
from trynext.planning.lookahead import MOST_DECISIONS_KEPT
from trynext.planning.plan import STOP, AmendedPlan, Plan
from trynext.planning.search import TOLERANCE, Outlook, Search
from trynext.planning.totals import CUT, MISS, USE, Remaining
from trynext.runtime.memo import Memo

# Each history takes a decision, so a larger tree's totals leave out the preferences of the later steps.
_MOST_NODES = 100


def most_preferred(scores: Floats, search: Search) -> Ints:
    """For scores (..., actions): of those that fall short of the best by at most the margin's share of it."""
    best = scores.max(axis=-1, keepdims=True)
    near = scores >= best - abs(best) * min(search.margin + TOLERANCE, 1)
    ranks = np.where(near, search.action_ranks, np.iinfo(np.int64).max)
    return np.asarray(np.where(ranks == ranks.min(axis=-1, keepdims=True), scores, -np.inf).argmax(axis=-1))


def preferred(plan: Plan, candidates: Ints, totals: Floats) -> int:
    """The place of the candidate to take in place of the first, which is the plan's own.

    A further miss counts as a further trial. A quota's use may not rise, so its prices need not know of the preference.
    """
    search, extra = plan.search, totals - totals[0]
    losses = extra @ np.where(np.arange(len(plan.weights)) == CUT, 0, plan.weights) / plan.price_unit
    affordable = losses.clip(min=0) + extra[:, MISS].clip(min=0) <= search.margin + TOLERANCE
    ranks = search.action_ranks[candidates]
    places = np.flatnonzero(affordable & (extra[:, USE:] <= TOLERANCE).all(axis=1) & (ranks < ranks[0]))
    return int(min(places, key=lambda place: (ranks[place], losses[place]), default=0))


class PreferringPlan(AmendedPlan):
    """Another plan's stops, and its choices unless a preferred action is nearly as good."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._choices = Memo[int](MOST_DECISIONS_KEPT)

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
        search, choices = self.search, self._plan.act(histories, left, outlook).copy()
        if not len(rows := np.flatnonzero(choices != STOP)):
            return choices
        own = outlook.take(rows) if outlook else search.look(histories[rows])
        if not search.belief.tabulates:
            scores = improvement_scores(search, histories[rows], left, own)
            others = most_preferred(scores, search)
            choices[rows] = np.where(
                search.action_ranks[others] < search.action_ranks[choices[rows]], others, choices[rows]
            )
            return choices
        for row, scores in zip(rows, greedy_scores(search, histories[rows], max(left, 2), own), strict=True):
            choices[row] = self._instead(histories[row], left, int(choices[row]), scores)
        return choices

    def _instead(self, history: Outcomes, left: int, choice: int, scores: Floats) -> int:
        def decide() -> int:
            # Each rival's plan is work. One that promises less by over the margin, or under half as much, is none.
            search, ranks = self.search, self.search.action_ranks
            slack = (search.margin + TOLERANCE) * np.ptp(search.values) / search.actions.costs[choice]
            least = max(scores[choice] * min(1 - search.margin, 1 / 2), scores[choice] - slack, 0)
            candidates = np.append(choice, np.flatnonzero((ranks < ranks[choice]) & (scores >= least)))
            if len(candidates) == 1:
                return choice
            return int(
                candidates[preferred(self, candidates, self._plan.totals_trying(history, left, candidates).totals)]
            )

        return self._choices.get((history.tobytes(), left), decide)

    def totals_trying(self, history: Outcomes, left: int, candidates: Ints) -> Remaining:
        return Remaining(self._plan.totals_trying(history, left, candidates).totals, is_estimate=left > 1)

    def remaining(self, history: Outcomes, left: int) -> Remaining:
        if not self.search.belief.tabulates:
            return super().remaining(history, left)
        if (choice := self.act(history[None], left))[0] == STOP:
            return self._plan.remaining(history, left)
        if not self.thinks_anew and (walked := walk(self, history[None], left, most_nodes=_MOST_NODES)):
            return Remaining(walked.totals[0])
        totals, is_estimate = self.totals_trying(history, left, choice)
        return Remaining(totals[0], is_estimate)
