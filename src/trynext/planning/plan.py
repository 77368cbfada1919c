"""What every planner gives, and how a plan's totals are found by following it.

Throughout, `left` is the number of trials that the cap still allows after the histories.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import COST, CUT, TRIALS, USE, Results, no_totals, results_of, stop_totals

STOP = -1
# A walk looks at about this many (history, treatment) pairs before it turns to sampling.
_EXACT_WORK = 400_000
_SAMPLED_WORK = 150_000
# The same for a walk that only ranks candidates, and its grain after that.
_RIVALS_WORK, _RIVALS_GRAIN = 50_000, 0.05
# A pilot walk of about ten paths shows how deep a plan goes. A walk whose figures are shown has at least a hundred.
PILOT_GRAIN, COARSEST_GRAIN = 0.1, 0.01


class Remaining(NamedTuple):
    """The totals still to come."""

    totals: Floats
    is_estimate: bool = False

    @property
    def trials(self) -> float:
        return float(self.totals[TRIALS])

    @property
    def cost(self) -> float:
        return float(self.totals[COST])


class Plan(ABC):
    """A choice for every history of one search. A subclass needs only `choose`.

    The rest of trynext asks these attributes what a planner can do, and never its name.
    """

    name = "custom"
    # What advice says when the choice is not the treatment likeliest to reach the best level.
    reason: str | None = None
    obeys_stop_rule = True
    # A baseline imitates today's practice. It ignores the model and the costs.
    is_baseline = False
    needs_penalty = False
    needs_ordered_log = False
    # Its work grows steeply with the number of treatments.
    looks_ahead = True
    # It keeps no solution, so every history costs as much as the first.
    thinks_anew = False
    # It chooses among all of `search.actions`, and heeds `search.prices`.
    weighs_actions = False

    def __init__(self, search: Search) -> None:
        self.search = search

    @abstractmethod
    def choose(self, histories: Histories) -> Ints:
        """The action to try after each of the (n, k) histories, or STOP. A treatment's number is an action."""

    def act(self, histories: Histories, left: int, outlook: Outlook | None = None) -> Ints:
        """`choose` under the cap and budget, which is how the rest of trynext asks. `outlook` spares work."""
        search = self.search
        if left <= 0:
            return np.full(len(histories), STOP)
        if search.budget is None:
            return self.choose_within(histories, left, outlook)
        outlook = outlook or search.look(histories)
        chosen, choices = self.choose_within(histories, left, outlook), search.choices(histories, outlook)
        # A planner that knows nothing of the budget is cut off by it.
        last_resort = np.where(outlook.best == UNTRIED, choices.argmax(axis=1), STOP)
        return np.where((chosen == STOP) | choices[np.arange(len(chosen)), chosen], chosen, last_resort)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        return self.choose(histories)

    @cached_property
    def weights(self) -> Floats:
        """The plan's loss, as a weight for each column of its totals."""
        search, weights = self.search, no_totals(self.search, 1)[0]
        weights[COST], weights[CUT], weights[USE:] = 1, search.miss_cost, search.prices * self.price_unit
        return np.asarray(weights)

    @property
    def price_unit(self) -> float:
        """The loss that a price of 1 stands for."""
        return self.search.price_unit

    @property
    def open_levels(self) -> int:
        """The plan never goes on after a result at this level or above."""
        return self.search.open_levels

    @property
    def nbytes(self) -> int:
        return self.search.nbytes

    @property
    def table_work(self) -> int:
        """The `TableSize.work` of what the plan solves before its first choice."""
        return 0

    def horizon(self, roughly: bool) -> int | None:
        """The size of shortlist with which a `Horizon` makes this plan's choices, or `roughly` does, if one can."""
        return None

    def by_prices(self) -> Callable[[Floats], Floats] | None:
        """The totals from the start at any prices of the reserved groups, if that is much less work than a new plan."""
        return None

    def require_room(self) -> None:
        """Refuse a search that would not fit in memory, before any is taken."""
        search = self.search
        if search.needs_table:
            size = search.belief.table_size(search.start, search.allowed, search.ceilings, search.open_levels)
            size.require_room(search.belief.too_large)

    def results(self, history: Histories, candidates: Ints, outlook: Outlook | None = None) -> Results:
        """What each candidate may give after one history."""
        search = self.search
        own = (outlook or search.look(history[None])).outcomes
        outcomes = np.broadcast_to(own, (len(candidates), *own.shape[1:]))
        return results_of(search, np.tile(history, (len(candidates), 1)), candidates, outcomes, self.open_levels)

    def totals_from(self, histories: Histories, left: int) -> Remaining:
        """The totals (n, columns) of following the plan, well enough to rank candidates."""
        walked = walk(self, histories, left, most_nodes=_RIVALS_WORK // self.search.breadth)
        walked = walked or sampled_walk(self, histories, left, grain=_RIVALS_GRAIN)
        return Remaining(walked.totals, walked.noise > 0)

    def totals_trying(self, history: Histories, left: int, candidates: Ints) -> Remaining:
        """The totals (candidates, columns) of trying each one next, and then following the plan."""
        results = self.results(history, candidates)
        later = self.totals_from(results.after, left - 1)
        return Remaining(results.followed_by(later.totals), later.is_estimate)

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> Floats | None:
        """`totals_trying`, if the planner's choice rests on such totals."""
        return None

    def remaining(self, history: Histories, left: int) -> Remaining:
        roots, breadth = history[None], self.search.breadth
        walked = walk(self, roots, left, most_nodes=_EXACT_WORK // breadth)
        if walked is None:
            depth = sampled_walk(self, roots, left, grain=PILOT_GRAIN).totals[0, TRIALS]
            walked = sampled_walk(self, roots, left, grain=min(COARSEST_GRAIN, depth * breadth / _SAMPLED_WORK))
        return Remaining(walked.totals[0], walked.noise > 0)


class CountingPlan(Plan):
    """A plan that makes the best of the trials that are left, rather than just being cut off."""

    weighs_actions = True

    def choose(self, histories: Histories) -> Ints:
        return self.act(histories, self.search.cap)

    @abstractmethod
    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints: ...

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> Floats | None:
        return self.totals_trying(history, left, candidates).totals


class Walk(NamedTuple):
    """`totals` is (roots, columns). `noise` is 0 if they are exact."""

    totals: Floats
    nodes: int
    noise: float


class _Layer(NamedTuple):
    totals: Floats
    parents: Ints
    children: Ints
    shares: Floats


def sampled_walk(plan: Plan, roots: Histories, left: int, grain: float, weights: Floats | None = None) -> Walk:
    walked = walk(plan, roots, left, grain=grain, weights=weights)
    assert walked is not None
    return walked


def walk(
    plan: Plan,
    roots: Histories,
    left: int,
    *,
    most_nodes: float = np.inf,
    grain: float = 0.0,
    weights: Floats | None = None,
) -> Walk | None:
    """Follow a plan from several histories at once, a trial at a time. Gives up with None after `most_nodes`.

    Paths that meet are followed once. A history whose weight is under `grain` is kept with the chance weight / grain
    and then counts for those left out, so the totals stay unbiased while the work is about trials / grain.
    """
    search = plan.search
    random = np.random.default_rng(0)
    result_keys = random.integers(2**63, size=(len(search.allowed), len(search.values) + 1), dtype=np.uint64)
    histories, mass = roots, np.ones(len(roots)) if weights is None else weights
    layers: list[_Layer] = []
    nodes, variance = 0, 0.0
    while len(histories):
        nodes += len(histories)
        if nodes > most_nodes:
            return None
        totals, parents, after, shares = _next_trial(plan, histories, left - len(layers))
        first, children = _merge(result_keys[np.arange(after.shape[1]), after].sum(axis=1))
        mass = np.bincount(children, mass[parents] * shares, len(first)).astype(float)

        survival = np.minimum(mass / grain, 1) if grain else np.ones(len(mass))
        kept = np.diff(np.floor(np.cumsum(survival) + random.random()), prepend=0) > 0
        kept |= survival == 1
        variance += float((mass * grain * (1 - survival)).sum())
        edges = kept[children]
        renumbered = np.cumsum(kept) - 1
        layers.append(_Layer(totals, parents[edges], renumbered[children[edges]], (shares / survival[children])[edges]))
        histories, mass = after[first[kept]], mass[kept] / survival[kept]

    later = no_totals(search, 0)
    for layer in reversed(layers):
        np.add.at(layer.totals, layer.parents, layer.shares[:, None] * later[layer.children])
        later = layer.totals
    return Walk(later, nodes, variance**0.5)


def _next_trial(plan: Plan, histories: Histories, left: int) -> Results:
    search = plan.search
    outlook = search.look(histories)
    choices = plan.act(histories, left, outlook)
    going = np.flatnonzero(choices != STOP)
    results = results_of(search, histories[going], choices[going], outlook.outcomes[going], plan.open_levels)
    totals = stop_totals(search, outlook)
    totals[going] = results.totals
    return results._replace(totals=totals, parents=going[results.parents])


def _merge(keys: np.ndarray) -> tuple[Ints, Ints]:
    """The first place of each distinct key, in order of appearance, and each key's number among those."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]
