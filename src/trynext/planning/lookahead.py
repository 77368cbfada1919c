"""A planner for problems too large for `exact`: try each promising action in thought, and follow `greedy` after it.

Choosing the best of these plans at every step is never worse than `greedy`, which is one of them. Once few treatments
are left, the search goes to the end and is exact. Where even greedy's tree is too large to follow in full, it is
sampled, and the plan leaves greedy's choice only for a gain beyond the sampling noise.
"""

import heapq
from typing import NamedTuple

import numpy as np

from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.exact import ExactPlan
from trynext.planning.expectation import PILOT_GRAIN, Walk, sampled_walk, walk
from trynext.planning.greedy import GreedyPlan, most_promising
from trynext.planning.plan import STOP, CountingPlan
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import BEST, TRIALS, Remaining, Results, least, no_totals
from trynext.runtime.memo import Memo

# A table this small is less work to solve than one decision is to think through.
_ENDGAME_STATES = 7_000
# Up to this many states, greedy's trees are followed in full from every treatment.
EXHAUSTIVE_STATES = 5_000_000
# Work is counted in (history, treatment) pairs looked at. These are the budgets for one decision and for the expected
# trials, and the charge for a decision however small.
_DECISION_WORK, _REFINING_WORK, _OVERHEAD_WORK = 150_000, 600_000, 3_000
# The budget is shared among as many candidates as get this many sampled paths each, since fewer would be only noise.
_PATHS_EACH, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 50, 4, 16
# This bounds the memory of a plan that is replayed on many subjects.
MOST_DECISIONS_KEPT = 20_000


class _Decision(NamedTuple):
    """`totals` assume greedy after this trial. `branches` hold the chance, history and totals of each open result.

    `rivals` holds the totals of every action that was thought through.
    """

    choice: int
    totals: Floats
    branches: tuple[tuple[float, Histories, Floats], ...] = ()
    sampled: bool = False
    work: int = _OVERHEAD_WORK
    rivals: dict[int, Floats] | None = None


class LookaheadPlan(CountingPlan):
    name = "lookahead"
    reason = ExactPlan.reason
    thinks_anew = True
    follows: type[GreedyPlan] = GreedyPlan
    ends_with: type[ExactPlan] = ExactPlan

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._greedy, self._endgame = self.follows(search), self.ends_with(search)
        self._decisions = Memo[_Decision](MOST_DECISIONS_KEPT)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        choices = self._greedy.act(histories, left, outlook)
        for row in np.flatnonzero(choices != STOP):
            choices[row] = self._decide(histories[row], left).choice
        return choices

    def remaining(self, history: Histories, left: int) -> Remaining:
        """Start from the value of greedy after this trial, and put our own choices in, likeliest history first."""
        if self._greedy.act(history[None], left)[0] == STOP:
            return self._greedy.remaining(history, left)
        totals, work, sampled = no_totals(self.search, 1)[0], 0, False
        frontier = [(-1.0, history.tobytes(), 0, left, totals.copy())]
        while frontier and work < _REFINING_WORK and not sampled:
            weight, key, _, left, assumed = heapq.heappop(frontier)
            decision = self._decide(np.frombuffer(key, np.int8), left)
            totals -= weight * (decision.totals - assumed)
            work, sampled = work + decision.work, decision.sampled
            for chance, branch, branch_totals in decision.branches:
                heapq.heappush(frontier, (weight * chance, branch.tobytes(), work, left - 1, branch_totals))
        return Remaining(totals, sampled or bool(frontier))

    def totals_from(self, histories: Histories, left: int) -> Remaining:
        if len(histories) and self._endgame.size(self.search.start).states <= _ENDGAME_STATES:
            return self._endgame.totals_from(histories, left)
        greedy = self._greedy.totals_from(histories, left)
        return Remaining(greedy.totals, greedy.is_estimate or left > 0)

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> Floats | None:
        """As the decision saw them."""
        rivals = self._decide(history, left).rivals
        if rivals is None:
            return self._endgame.rival_totals(history, left, candidates)
        return self.totals_among(rivals, candidates)

    def _decide(self, history: Histories, left: int) -> _Decision:
        left = min(left, int(self.search.open(history).sum()) + 1)
        return self._decisions.get((history.tobytes(), left), lambda: self._think(history, left))

    def _think(self, history: Histories, left: int) -> _Decision:
        endgame = self._endgame
        if (states := endgame.size(history).states) <= _ENDGAME_STATES:
            return _Decision(int(endgame.act(history[None], left)[0]), endgame.remaining(history, left).totals)
        return self._roll_out(history, left, states)

    def _roll_out(self, history: Histories, left: int, states: int) -> _Decision:
        search, outlook = self.search, self.search.look(history[None])
        greedy_choice = int(self._greedy.act(history[None], left, outlook)[0])
        candidates = most_promising(self._greedy.scores(history[None], left, outlook)[0], greedy_choice)

        exhaustive = self._is_small(len(candidates), left, states)
        pilot = None if exhaustive else sampled_walk(self._greedy, history[None], left, grain=PILOT_GRAIN)
        candidates = candidates[: pilot and self._affordable(pilot)]
        results = self.results(history, candidates, outlook)
        walked = self._walk(results, left, pilot)
        totals = results.followed_by(walked.totals)

        losses = totals @ self.weights - self.weights[BEST] * search.values[-1]
        place, noise = least(search, totals, losses, candidates), walked.noise / np.sqrt(len(candidates))
        if noise and losses[place] > losses[0] * (1 - noise):
            place = 0
        going = (results.parents == place) & (walked.totals[:, TRIALS] > 0)
        return _Decision(
            int(candidates[place]),
            totals[place],
            tuple(zip(results.shares[going], results.after[going], walked.totals[going], strict=True)),
            noise > 0,
            _OVERHEAD_WORK + walked.nodes * search.breadth if exhaustive else _REFINING_WORK,
            dict(zip(candidates.tolist(), totals, strict=True)),
        )

    def _is_small(self, candidates: int, left: int, states: int) -> bool:
        """Whether greedy's tree can be followed in full from every candidate."""
        search = self.search
        if search.actions.widest == 1 and states <= EXHAUSTIVE_STATES:
            return True
        ends = min(max(self.open_levels, 1) ** (search.actions.widest * min(left, 64)), states)
        breadth = search.breadth if left > 1 else len(search.allowed)
        is_shallow = search.max_trials is not None or search.actions.widest > 1
        return is_shallow and candidates * ends * left * breadth <= _REFINING_WORK

    def _affordable(self, pilot: Walk) -> int:
        """How many candidates the budget allows."""
        nodes = _DECISION_WORK // self.search.breadth
        if pilot.noise == 0 and pilot.nodes > 1 / PILOT_GRAIN:
            # A long tree that needed no sampling is a chain, as with two levels, and so are its rivals.
            return max(nodes // pilot.nodes, _FEWEST_CANDIDATES)
        return int(np.clip(nodes / _PATHS_EACH / pilot.totals[0, TRIALS], _FEWEST_CANDIDATES, _MOST_CANDIDATES))

    def _walk(self, results: Results, left: int, pilot: Walk | None) -> Walk:
        """Greedy after these results: in full if that fits the budget, or there is no pilot, and else sampled."""
        nodes = _DECISION_WORK // self.search.breadth
        if pilot is None or self.open_levels == 1:
            return sampled_walk(self._greedy, results.after, left - 1, grain=0)
        walked = walk(self._greedy, results.after, left - 1, most_nodes=nodes // 3)
        grain = pilot.totals[0, TRIALS] * len(results.totals) / nodes
        return walked or sampled_walk(self._greedy, results.after, left - 1, grain, weights=results.shares)
