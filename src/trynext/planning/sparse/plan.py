"""`exact` by the sparse search, with a table where that is small or the search gives up."""

from typing import TYPE_CHECKING

import numpy as np

from trynext.arrays import Floats, Histories, Ints
from trynext.models.lattice import Lattice
from trynext.models.mixture import Mixture
from trynext.planning.exact import ExactPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.plan import STOP, Plan, Remaining
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import BEST, COST, DRUGS, MISS, TRIALS, stop_totals

if TYPE_CHECKING:
    from trynext.planning.sparse.kernels import Problem, Store

# A table is quicker wherever it fits, which is up to 16 treatments with three levels. Past 24, the search seldom ends.
_TABLE_STATES, _MOST_STATES = 70_000_000, 3**24
# The search may meet this many states, which take about 2 GB.
_FIRST_NODES, _MOST_NODES = 2**12, 2**24


def exact(search: Search) -> Plan:
    plan = ExactPlan(search)
    suits = search.is_plain and search.open_levels == len(search.values) - 1
    return SparsePlan(search) if suits and _TABLE_STATES < plan.size(search.start).states <= _MOST_STATES else plan


class SparsePlan(ExactPlan):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._found: tuple[Lattice, Store] | None = None

    @property
    def nbytes(self) -> int:
        return super().nbytes + (sum(array.nbytes for array in self._found[1]) if self._found else 0)

    def require_room(self) -> None:
        """Only the search itself can tell."""

    def by_prices(self) -> None:  # type: ignore[override]
        return None

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        return self._answers(histories, left, outlook)[0]

    def totals_from(self, histories: Histories, left: int) -> Remaining:
        return Remaining(self._answers(histories, left, None)[1])

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> Floats | None:
        """Solving each rival would take as long again."""
        return LookaheadPlan(self.search).rival_totals(history, left, candidates)

    def _answers(self, histories: Histories, left: int, outlook: Outlook | None) -> tuple[Ints, Floats]:
        outlook = outlook or self.search.look(histories)
        choices, totals = np.full(len(histories), STOP), stop_totals(self.search, outlook)
        waiting = np.flatnonzero(~outlook.may_stop)
        while len(waiting := self._look_up(histories, waiting, choices, totals)):
            row = waiting[:1]
            if self.size(histories[row[0]]).states > _TABLE_STATES and self._search_from(histories[row[0]]):
                continue
            choices[row] = super().choose_within(histories[row], left, None)
            totals[row], waiting = super().totals_from(histories[row], left).totals, waiting[1:]
        return choices, totals

    def _look_up(self, histories: Histories, rows: Ints, choices: Ints, totals: Floats) -> Ints:
        """Fill in the rows that the last search solved. Returns the others."""
        if self._found is None or not len(rows):
            return rows
        from trynext.planning.sparse import kernels

        lattice, store = self._found
        nodes = kernels.index(store, lattice.locate(histories[rows]))
        known = store.links[nodes, kernels.CHOICE] >= 0
        figures = store.figures[nodes[known]] / store.figures[nodes[known], kernels.MASS, None]
        choices[rows[known]], totals[rows[known]] = lattice.free[store.links[nodes[known], kernels.CHOICE]], 0
        own = figures[:, [kernels.BOUND, kernels.TRIALS, kernels.TRIALS, kernels.MISS, kernels.BEST]]
        totals[np.ix_(rows[known], [COST, TRIALS, DRUGS, MISS, BEST])] = own
        return rows[~known]

    def _search_from(self, root: Histories) -> bool:
        """Whether it ended. If not, and this machine has no room for a table either, the problem is refused."""
        from trynext.planning.sparse.kernels import index, solve

        search, self._found = self.search, None
        lattice = Lattice(root.copy(), search.allowed, search.ceilings, search.open_levels)
        problem, store = self._problem(lattice), _larger(None)
        index(store, np.zeros(0, np.int64))
        while not solve(problem, store):
            if len(store.states) >= _MOST_NODES:
                met = f"A search without one met {store.used[0]:,} of them, and had not yet proved the best choice."
                self.size(root).require_room(f"{met} {search.belief.too_large}")
                return False
            store = _larger(store)
            index(store, np.zeros(0, np.int64))
        self._found = lattice, store
        return True

    def _problem(self, lattice: Lattice) -> "Problem":
        from trynext.planning.sparse.kernels import Problem

        search, belief, free, digits = self.search, self.search.belief, lattice.free, lattice.levels
        assert isinstance(belief, Mixture)
        weights, chances = (
            belief.posterior(lattice.root[None])[0],
            np.ascontiguousarray(belief.components[free, :digits]),
        )
        at_most = np.maximum(belief.hopes[free].cumsum(axis=1)[:, search.ceilings[:digits]], 1e-30).swapaxes(0, 1)
        ratios = np.ascontiguousarray(chances / at_most[:, :, None])
        start = np.vstack([weights, weights * at_most.prod(axis=1)])
        best = int(search.best(lattice.root))
        return Problem(
            chances, ratios, start, search.costs[free], lattice.strides, search.values, best, search.rule.limit
        )


def _larger(store: "Store | None") -> "Store":
    """A store with the root alone, or this one with twice the room. Pages that are never written take no memory."""
    from trynext.planning.sparse.kernels import CHOICE, MASS, STOPS, UNSOLVED, Store

    nodes = _FIRST_NODES if store is None else 2 * len(store.states)
    new = Store(
        np.zeros(2 * nodes, np.int32),
        np.zeros(nodes, np.int64),
        np.zeros((nodes, 5)),
        np.zeros((nodes, 2), np.int32),
        np.zeros(4 * nodes, np.int32),
        np.array([2, 1]) if store is None else store.used,
    )
    new.links[:2, CHOICE], new.figures[1, MASS] = (STOPS, UNSOLVED), 1
    for name in ("states", "figures", "links", "children") if store else ():
        getattr(new, name)[: len(getattr(store, name))] = getattr(store, name)
    return new
