"""`lookahead` for a plain search whose table would be too much work."""

import numpy as np

from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.expectation import COARSEST_GRAIN, PILOT_GRAIN, sampled_walk
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import MOST_DECISIONS_KEPT, LookaheadPlan
from trynext.planning.plan import STOP, CountingPlan
from trynext.planning.search import Outlook, Search
from trynext.planning.shortlist.shortlist import Shortlist, size_within
from trynext.planning.totals import COST, TRIALS, Remaining, no_totals
from trynext.runtime.memo import Memo

SHORTLIST_STATES = 1_100
# The expected trials take this many (history, treatment, level), or a hundred paths.
_FORECAST_WORK = 60_000


class ShortlistPlan(CountingPlan):
    name, reason = LookaheadPlan.name, LookaheadPlan.reason
    thinks_anew = True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._greedy, self._shortlist = (
            GreedyPlan(search),
            Shortlist(search, [search.rule.limit], [self.shortlist_size]),
        )
        self._decisions = Memo[tuple[int, Ints, Floats]](MOST_DECISIONS_KEPT)

    @property
    def shortlist_size(self) -> int:
        return size_within(self.search, SHORTLIST_STATES)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        choices = self._greedy.act(histories, left, outlook)
        for row in np.flatnonzero(choices != STOP):
            choices[row] = self._decide(histories[row])[0]
        return choices

    def remaining(self, history: Histories, left: int) -> Remaining:
        """Our choice and then greedy's, from as many paths as the budget allows."""
        search, choice = self.search, self.act(history[None], left)
        if choice[0] == STOP:
            return self._greedy.remaining(history, left)
        results, nodes = self.results(history, choice), _FORECAST_WORK / search.breadth / len(search.values)
        pilot = sampled_walk(self._greedy, results.after, left - 1, PILOT_GRAIN, results.shares)
        grain = min(float(results.shares @ (pilot.totals[:, TRIALS] + 1)) / nodes, COARSEST_GRAIN)
        walked = sampled_walk(self._greedy, results.after, left - 1, grain, results.shares)
        return Remaining(results.followed_by(walked.totals)[0], is_estimate=True)

    def totals_from(self, histories: Histories, left: int) -> Remaining:
        return Remaining(self._greedy.totals_from(histories, left).totals, is_estimate=left > 0)

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> Floats:
        """The costs as the decision saw them."""
        _, shortlist, costs = self._decide(history)
        totals = no_totals(self.search, len(shortlist))
        totals[:, COST] = costs
        return self.totals_among(dict(zip(shortlist.tolist(), totals, strict=True)), candidates)

    def _decide(self, history: Histories) -> tuple[int, Ints, Floats]:
        belief = self.search.belief
        assert isinstance(belief, Mixture)
        return self._decisions.get(history.tobytes(), lambda: self._shortlist.costs_after(belief, history))
