"""Dynamic programming over all histories: the paper's CDP (`exact`) and NDP (`penalty`).

Both solve V(h) = min(L(h), min_a price(h, a) + Σ_y P(y | h, a) V(h + (a, y))), where L is the loss of stopping.
For `exact`, L is 0 where the rule allows a stop, the price of a miss times ρ where the cap forces one, and infinite
elsewhere. For `penalty`, L is the distance of the best outcome from the top level, and a trial costs λ times its cost.

Among actions that tie on V, the plan takes the fewest drugs if it may combine them, then the lowest chance of a miss,
then the highest expected best outcome, then the first name.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from trynext.arrays import Floats, Histories, Ints
from trynext.models.lattice import StateTable
from trynext.models.table_size import TableSize
from trynext.planning.plan import STOP, CountingPlan, Remaining
from trynext.planning.search import Outlook, Search
from trynext.planning.solution import Solution
from trynext.planning.totals import BEST, COST, USE, no_totals


class ExactPlan(CountingPlan):
    name = "exact"
    reason = "The plan counts every level, and the trials that each result leads to."

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._solution: Solution | None = None

    @property
    def nbytes(self) -> int:
        return 2 * self._solution.table.nbytes if self._solution else 0

    @property
    def table_work(self) -> int:
        return self.size(self.search.start).work

    @property
    def _table_levels(self) -> int:
        levels = max(self.open_levels, 1)
        if self.search.rule.bound == "exact":
            return levels
        # The bounds are read off the neighbouring states, so every level up to a ceiling needs a digit.
        return min(int(self.search.ceilings[levels - 1]) + 1, len(self.search.values) - 1) or 1

    def size(self, root: Histories) -> TableSize:
        search = self.search
        return search.belief.table_size(root, search.allowed, search.ceilings, self._table_levels)

    def require_room(self) -> None:
        self.size(self.search.start).require_room(self.search.belief.too_large)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        choices = np.full(len(histories), STOP)
        for solution, rows, states in self._solved(histories):
            choices[rows] = solution.choices(states, left)
        return choices

    def remaining(self, history: Histories, left: int) -> Remaining:
        return Remaining(self.totals_from(history[None], left).totals[0])

    def totals_from(self, histories: Histories, left: int) -> Remaining:
        totals = no_totals(self.search, len(histories))
        totals[:, BEST] = self.search.values[self.search.best(histories)]
        for solution, rows, states in self._solved(histories):
            totals[rows] = solution.totals(states, left)
        return Remaining(totals)

    def _solve(self, table: StateTable) -> Solution:
        return Solution(table, self.search, self.weights, self.search.rule.limit)

    def _solved(self, histories: Histories) -> Iterator[tuple[Solution, Ints, Ints]]:
        """Solutions, with the rows that they cover and those rows' states. Leaves out the searches that are over."""
        search = self.search
        going = np.flatnonzero((search.best(histories) < self.open_levels) & search.open(histories).any(axis=1))
        tables = search.belief.tables(histories[going], search.allowed, search.ceilings, self._table_levels)
        for table, rows, states in tables:
            if self._solution is None or self._solution.table is not table:
                self._solution = None  # two large solutions must not coexist
                self._solution = self._solve(table)
            yield self._solution, going[rows], states


class PenaltyPlan(ExactPlan):
    """Maximises the best outcome minus λ per trial."""

    name = "penalty"
    obeys_stop_rule = False
    needs_penalty = True

    @property
    def open_levels(self) -> int:
        return len(self.search.values) - 1

    @cached_property
    def weights(self) -> Floats:
        search, weights = self.search, no_totals(self.search, 1)[0]
        weights[COST], weights[BEST], weights[USE:] = search.penalty, -1, search.prices * np.ptp(search.values)
        return np.asarray(weights)

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> None:
        """Its plans trade outcomes for trials, so their costs alone do not rank them."""

    def _solve(self, table: StateTable) -> Solution:
        return Solution(table, self.search, self.weights, limit=np.inf)
