"""`exact` by branch and bound, with a table where that is small or the search gives up."""

from typing import TYPE_CHECKING

import numpy as np

from trynext.models.lattice import Lattice
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.exact import ExactPlan
from trynext.planning.expectation import walk
from trynext.planning.greedy import GreedyPlan, most_promising
from trynext.planning.plan import STOP
from trynext.planning.search import Outlook, Search
from trynext.planning.shortlist.plan import ShortlistPlan
from trynext.planning.totals import BEST, COST, DRUGS, MISS, TRIALS, Remaining, stop_totals

if TYPE_CHECKING:
    from trynext.planning.branch_and_bound.kernels import Problem, Store

# A table is quicker up to 15 treatments with three levels, and lower bounds are quick up to 17. Past 24, little ends.
_TABLE_STATES, _QUICK_BOUNDS, _MOST_STATES = 20_000_000, 150_000_000, 3**24
# States that a search may meet: at a first try, to prove only the first choice, and at last, which takes about 2 GB.
_FEW_NODES, _PROOF_NODES, _MOST_NODES = 2**17, 2**21, 2**24
_NODES_BEFORE_TABLE = 2**19
_CANDIDATES, _MOST_WALKED, _MARGIN = 3, 50_000, 1e-8


def suits(search: Search, states: int) -> bool:
    """Whether a search whose table has this many states is better solved without it."""
    is_simple = search.is_plain and not len(search.prices) and search.open_levels == len(search.values) - 1
    return is_simple and _TABLE_STATES < states <= _MOST_STATES


class BranchAndBoundPlan(ExactPlan):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._found: tuple[Lattice, Store] | None = None
        self._proved: dict[bytes, tuple[int, Floats]] = {}
        self._gave_up = False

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
        """Where only the choice was proved, they are those of greedy after it."""
        totals = self._answers(histories, left, None)[1]
        return Remaining(totals, any(history.tobytes() in self._proved for history in histories))

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> Floats | None:
        """Solving each rival would take as long again."""
        return ShortlistPlan(self.search).rival_totals(history, left, candidates)

    def _answers(self, histories: Histories, left: int, outlook: Outlook | None) -> tuple[Ints, Floats]:
        outlook = outlook or self.search.look(histories)
        choices, totals = np.full(len(histories), STOP), stop_totals(self.search, outlook)
        waiting = np.flatnonzero(~outlook.may_stop)
        while len(waiting := self._look_up(histories, waiting, choices, totals)):
            row, history = waiting[:1], histories[waiting[0]]
            if proved := self._proved.get(history.tobytes()):
                choices[row], totals[row] = proved
            elif not self._gave_up and self.size(history).states > _TABLE_STATES and self._search_from(history, left):
                continue
            else:
                choices[row] = super().choose_within(histories[row], left, None)
                totals[row] = super().totals_from(histories[row], left).totals
            waiting = waiting[1:]
        return choices, totals

    def _look_up(self, histories: Histories, rows: Ints, choices: Ints, totals: Floats) -> Ints:
        """Fill in the rows that the last search solved. Returns the others."""
        if self._found is None or not len(rows):
            return rows
        from trynext.planning.branch_and_bound import kernels

        lattice, store = self._found
        nodes = kernels.index(store, lattice.locate(histories[rows]))
        known = store.links[nodes, kernels.CHOICE] >= 0
        figures = store.figures[nodes[known]] / store.figures[nodes[known], kernels.MASS, None]
        choices[rows[known]], totals[rows[known]] = lattice.free[store.links[nodes[known], kernels.CHOICE]], 0
        own = figures[:, [kernels.BOUND, kernels.TRIALS, kernels.TRIALS, kernels.MISS, kernels.BEST]]
        totals[np.ix_(rows[known], [COST, TRIALS, DRUGS, MISS, BEST])] = own
        return rows[~known]

    def _search_from(self, root: Histories, left: int) -> bool:
        """Whether it found the choice. If not, and this machine has no room for a table either, that is refused."""
        from trynext.planning.branch_and_bound.lower_bounds import lower_bounds
        from trynext.planning.branch_and_bound.store import problem_of, solved

        search, self._found = self.search, None
        lattice = Lattice(root.copy(), search.allowed, search.ceilings, search.open_levels)
        problem, store = problem_of(search, lattice), None
        if lattice.size > _QUICK_BOUNDS:
            store = solved(problem, _FEW_NODES)
            if store is None and self._proves_first_choice(problem, lattice, left):
                return True
        # Treatments that tie must all be followed, and a table is then far quicker.
        most_nodes = _NODES_BEFORE_TABLE if self.size(root).has_room else _MOST_NODES
        if store := store or solved(problem._replace(lower_bounds=lower_bounds(search, lattice)), most_nodes):
            self._found = lattice, store
            return True
        met = "A search without one met millions of them, and had not yet proved the best choice."
        self.size(root).require_room(f"{met} {search.levels.too_large}")
        self._gave_up = True
        return False

    def _proves_first_choice(self, problem: "Problem", lattice: Lattice, left: int) -> bool:
        """A choice is the best if even with greedy after it, it costs less than any other can."""
        from trynext.planning.branch_and_bound.store import all_others_cost_more

        greedy, root = GreedyPlan(self.search), lattice.root
        scores = greedy.scores(root[None], left, self.search.look(root[None]))[0]
        candidates = most_promising(scores, STOP)[:_CANDIDATES]
        results = greedy.results(root, candidates)
        if (walked := walk(greedy, results.after, left - 1, most_nodes=_MOST_WALKED)) is None:
            return False
        totals = results.followed_by(walked.totals)
        best = int(totals[:, COST].argmin())
        place, cost = int(np.searchsorted(lattice.free, candidates[best])), totals[best, COST] * (1 + _MARGIN)
        if is_proved := all_others_cost_more(problem, place, cost, _PROOF_NODES):
            self._proved[root.tobytes()] = int(candidates[best]), totals[best]
        return is_proved
