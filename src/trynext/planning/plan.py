"""What every planner gives. Throughout, `left` is the number of trials that the cap still allows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from trynext.numerics.arrays import Floats, Ints, Outcomes
from trynext.planning.actions import STOP as STOP
from trynext.planning.expectation import expected_totals, rough_totals
from trynext.planning.search import Outlook, Search
from trynext.planning.simulation import simulated_totals
from trynext.planning.totals import COST, CUT, USE, Remaining, Results, no_totals, results_of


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
    def choose(self, histories: Outcomes) -> Ints:
        """The action to try after each of the (n, k) histories, or STOP. A treatment's number is an action."""

    def act(self, histories: Outcomes, left: int, outlook: Outlook | None = None) -> Ints:
        """`choose` under the cap and budget, which is how the rest of trynext asks. `outlook` spares work."""
        search = self.search
        if left <= 0:
            return np.full(len(histories), STOP)
        if search.budget is None:
            return self.choose_within(histories, left, outlook)
        outlook = outlook or search.look(histories)
        chosen, choices = self.choose_within(histories, left, outlook), search.choices(histories, outlook)
        # A planner that knows nothing of the budget is cut off by it.
        last_resort = np.where(outlook.started, STOP, choices.argmax(axis=1))
        return np.where((chosen == STOP) | choices[np.arange(len(chosen)), chosen], chosen, last_resort)

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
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
        return self.search.belief.nbytes

    @property
    def table_work(self) -> int:
        """The `TableSize.work` of what the plan solves before its first choice."""
        return 0

    @property
    def shortlist_size(self) -> int | None:
        """The size with which a `Shortlist` makes just this plan's choices, if one does. It is much the quicker."""
        return None

    def by_prices(self) -> Callable[[Floats], Floats] | None:
        """The totals from the start at any prices of the reserved groups, if that is much less work than a new plan."""
        return None

    def require_room(self) -> None:
        """Refuse a search that would not fit in memory, before any is taken."""
        search = self.search
        if search.needs_table:
            size = search.levels.table_size(search.start, search.allowed, search.ceilings, search.open_levels)
            size.require_room(search.levels.too_large)

    def results(self, history: Outcomes, candidates: Ints, outlook: Outlook | None = None) -> Results:
        """What each candidate may give after one history."""
        forecast = (outlook or self.search.look(history[None])).forecast.take(np.zeros(len(candidates), np.int64))
        return results_of(self.search, np.tile(history, (len(candidates), 1)), candidates, forecast, self.open_levels)

    def totals_from(self, histories: Outcomes, left: int) -> Remaining:
        """The totals (n, columns) of following the plan, well enough to rank candidates."""
        return rough_totals(self, histories, left)

    def totals_trying(self, history: Outcomes, left: int, candidates: Ints) -> Remaining:
        """The totals (candidates, columns) of trying each one next, and then following the plan."""
        if not self.search.belief.tabulates:
            totals, estimates = zip(*(simulated_totals(self, history, left, one) for one in candidates), strict=True)
            return Remaining(np.array(totals), any(estimates))
        results = self.results(history, candidates)
        later = self.totals_from(results.after, left - 1)
        return Remaining(results.followed_by(later.totals), later.is_estimate)

    def rival_totals(self, history: Outcomes, left: int, candidates: Ints) -> Floats | None:
        """`totals_trying`, if the planner's choice rests on such totals."""
        return None

    def totals_among(self, known: dict[int, Floats], candidates: Ints) -> Floats:
        """The candidates' totals, with NaN for one that was not thought through."""
        return np.array([known.get(one, np.full(len(self.weights), np.nan)) for one in candidates.tolist()])

    def remaining(self, history: Outcomes, left: int) -> Remaining:
        """The totals of following the plan after one history."""
        return (expected_totals if self.search.belief.tabulates else simulated_totals)(self, history, left)


class CountingPlan(Plan):
    """A plan that makes the best of the trials that are left, rather than just being cut off."""

    weighs_actions = True

    def choose(self, histories: Outcomes) -> Ints:
        return self.act(histories, self.search.cap)

    @abstractmethod
    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints: ...

    def rival_totals(self, history: Outcomes, left: int, candidates: Ints) -> Floats | None:
        return self.totals_trying(history, left, candidates).totals


class AmendedPlan(Plan):
    """Changes some of another plan's choices, and is like it in all else."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.search)
        self._plan, self.name, self.reason, self.weights = plan, plan.name, plan.reason, plan.weights
        for trait in ("obeys_stop_rule", "is_baseline", "looks_ahead", "thinks_anew", "weighs_actions"):
            setattr(self, trait, getattr(plan, trait))

    @property
    def price_unit(self) -> float:
        return self._plan.price_unit

    @property
    def open_levels(self) -> int:
        return self._plan.open_levels

    @property
    def nbytes(self) -> int:
        return self._plan.nbytes

    @property
    def table_work(self) -> int:
        return self._plan.table_work

    def require_room(self) -> None:
        self._plan.require_room()

    def choose(self, histories: Outcomes) -> Ints:
        return self.act(histories, self.search.cap)

    def act(self, histories: Outcomes, left: int, outlook: Outlook | None = None) -> Ints:
        """The other plan heeds the cap and the budget."""
        return self.choose_within(histories, left, outlook)

    def rival_totals(self, history: Outcomes, left: int, candidates: Ints) -> Floats | None:
        return self._plan.rival_totals(history, left, candidates)
