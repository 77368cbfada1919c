"""Dynamic programming over all histories: the paper's CDP.

It solves V(h) = min(L(h), min_a price(h, a) + Σ_y P(y | h, a) V(h + (a, y))), where L is the loss of stopping. L is 0
where the rule allows a stop, the price of a miss times ρ where the cap or the budget forces one, and else infinite.

Among actions that tie on V, the plan takes the fewest drugs if it may combine them, then the lowest chance of a miss,
then the highest expected best outcome, then the first name.
"""

from collections.abc import Callable, Iterator

import numpy as np

from trynext.models.lattice import TableSize
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.plan import STOP, CountingPlan
from trynext.planning.search import Outlook, Search
from trynext.planning.solution import Solution
from trynext.planning.totals import BEST, Remaining, no_totals

# The largest table that a `Shortlist` solves. NumPy is quicker for a larger one.
COMPILED_STATES = 70_000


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
        # Costs that depend on the result need every level's chance.
        levels = max(self.open_levels if self.search.result_costs is None else len(self.search.values) - 1, 1)
        if self.search.rule.bound == "exact":
            return levels
        # The bounds are read off the neighbouring states, so every level up to a ceiling needs a digit.
        return min(int(self.search.ceilings[levels - 1]) + 1, len(self.search.values) - 1) or 1

    def size(self, root: Histories) -> TableSize:
        search = self.search
        return search.levels.table_size(root, search.allowed, search.ceilings, self._table_levels)

    def require_room(self) -> None:
        self.size(self.search.start).require_room(self.search.levels.too_large)

    @property
    def shortlist_size(self) -> int | None:
        """A shortlist of all the treatments."""
        search, treatments = self.search, int(self.search.allowed.sum())
        suits = search.is_plain and self.obeys_stop_rule and self.size(search.start).states <= COMPILED_STATES
        return treatments if suits else None

    def by_prices(self) -> Callable[[Floats], Floats]:
        solution = next(self._solved(self.search.start[None]))[0]
        totals, unit = solution.by_prices(self.search.cap), self.price_unit
        return lambda prices: totals(prices * unit)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        choices = np.full(len(histories), STOP)
        for solution, rows, states in self._solved(histories):
            choices[rows] = solution.choices(states, left)
        return choices

    def remaining(self, history: Histories, left: int) -> Remaining:
        totals, is_estimate = self.totals_from(history[None], left)
        return Remaining(totals[0], is_estimate)

    def totals_from(self, histories: Histories, left: int) -> Remaining:
        totals = no_totals(self.search, len(histories))
        totals[:, BEST] = self.search.values[self.search.best(histories)]
        for solution, rows, states in self._solved(histories):
            totals[rows] = solution.totals(states, left)
        return Remaining(totals)

    def _solved(self, histories: Histories) -> Iterator[tuple[Solution, Ints, Ints]]:
        """Solutions, with the rows that they cover and those rows' states. Leaves out the searches that are over."""
        search = self.search
        going = np.flatnonzero((search.best(histories) < self.open_levels) & search.open(histories).any(axis=1))
        tables = search.levels.tables(histories[going], search.allowed, search.ceilings, self._table_levels)
        for table, rows, states in tables:
            if self._solution is None or self._solution.table is not table:
                self._solution = None  # two large solutions must not coexist
                self._solution = Solution(
                    table, search, self.weights, search.rule.limit if self.obeys_stop_rule else np.inf
                )
            yield self._solution, going[rows], states
