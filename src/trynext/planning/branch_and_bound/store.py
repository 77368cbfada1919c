"""Setting up the search from one root, and giving it room as it goes."""

import numpy as np

from trynext.models.lattice import Lattice
from trynext.models.mixture import Mixture
from trynext.planning.branch_and_bound.kernels import BOUND, CHOICE, MASS, STOPS, UNSOLVED, Problem, Store, index, solve
from trynext.planning.search import Search

_FIRST_NODES = 2**12
_OUT_OF_REACH = 1e300


def problem_of(search: Search, lattice: Lattice) -> Problem:
    belief, free, digits = search.belief, lattice.free, lattice.levels
    assert isinstance(belief, Mixture)
    weights, chances = belief.posterior(lattice.root[None])[0], np.ascontiguousarray(belief.components[free, :digits])
    at_most = np.maximum(belief.optimistic[free].cumsum(axis=1)[:, search.ceilings[:digits]], 1e-30).swapaxes(0, 1)
    ratios = np.ascontiguousarray(chances / at_most[:, :, None])
    start = np.vstack([weights, weights * at_most.prod(axis=1)])
    rule = int(search.best(lattice.root)), search.rule.limit
    return Problem(
        chances, ratios, start, search.costs[free], lattice.strides, search.values, *rule, np.empty(0, np.float32)
    )


def solved(problem: Problem, most_nodes: int, enough: float = np.inf, store: Store | None = None) -> Store | None:
    """The store in which the search ended, if it did within so many nodes."""
    store = store or _larger(None)
    while not solve(problem, store, enough):
        if len(store.states) >= most_nodes:
            return None
        store = _larger(store)
    return store


def all_others_cost_more(problem: Problem, treatment: int, cost: float, most_nodes: int) -> bool:
    """Whether that could be proved of every plan that starts with another of the free treatments."""
    store, digits = solved(problem, most_nodes, enough=0.0), problem.chances.shape[1]
    if store is None or store.links[1, CHOICE] != UNSOLVED:
        return False
    after = store.children[1 + treatment * digits :][:digits]
    store.figures[after[after > 0], BOUND] = _OUT_OF_REACH
    store = solved(problem, most_nodes, cost, store)
    return store is not None and bool(store.figures[1, BOUND] > cost)


def _larger(store: Store | None) -> Store:
    """A store with the root alone, or this one with twice the room. Pages that are never written take no memory."""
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
    index(new, np.zeros(0, np.int64))
    return new
