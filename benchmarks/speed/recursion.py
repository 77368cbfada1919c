"""The recursion alone, beside QuantEcon's backward induction on the same decision problem."""

import warnings

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

from benchmarks.speed.measure import Measured, median_run
from trynext import SearchPolicy
from trynext.models.lattice import StateTable
from trynext.planning.solution import Solution
from trynext.policy.search_policy import advisor_of
from trynext.studies.worlds.traits import TraitWorld

TREATMENTS = 12


def beside_quantecon() -> Measured:
    log = TraitWorld(0, TREATMENTS).log(2000, 0)
    advisor = advisor_of(SearchPolicy(planner="exact").fit(log))
    plan = advisor.fitted.plan(advisor.settings, log.profile(0))
    search = plan.search
    ((table, _, root),) = search.belief.tables(search.start[None], search.allowed, search.ceilings, search.open_levels)
    solution = Solution(table, search, plan.weights, search.rule.limit)
    ours = median_run(solution.recurse, 21)

    problem = _decision_problem(table, search.rule.limit)
    their_value = -backward_induction(problem, TREATMENTS)[0][0, 0]
    theirs = median_run(lambda: backward_induction(problem, TREATMENTS), 5).seconds
    difference = abs(solution.totals(root, search.cap)[0, 0] - their_value)
    return ours.noting(
        f"{theirs / ours.seconds:.0f} times faster than its {theirs:.2f} s; values differ by {difference:.0e}"
    )


def _decision_problem(table: StateTable, limit: float) -> DiscreteDP:
    """States are the table's and one for a finished search. Where the rule allows a stop, that is the only action."""
    lattice, finished = table.lattice, table.lattice.size
    stops = np.append(table.chance <= limit, True)
    states, actions = np.nonzero((lattice.histories(np.arange(finished)) < 0) & ~stops[:-1, None])
    children = states[:, None] + lattice.strides[actions, None] * np.arange(1, lattice.radix)
    chances = table.mass[children] / table.mass[states, None]
    trials = sparse.csr_matrix(
        (
            np.column_stack([chances, 1 - chances.sum(axis=1)]).ravel(),
            np.column_stack([children, np.full(len(states), finished)]).ravel(),
            np.arange(len(states) + 1) * lattice.radix,
        )
    )
    count = int(stops.sum())
    stopping = sparse.csr_matrix((np.ones(count), np.full(count, finished), np.arange(count + 1)))
    with warnings.catch_warnings(action="ignore"):  # that only a finite horizon can be solved without discounting
        return DiscreteDP(
            np.append(-np.ones(len(states)), np.zeros(count)),
            sparse.vstack([trials, stopping]).tocsr(),
            1,
            np.append(states, np.flatnonzero(stops)),
            np.append(actions, np.full(count, TREATMENTS)),
        )
