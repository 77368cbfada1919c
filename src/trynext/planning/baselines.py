"""Today's practice. These planners ignore the model and δ, and go on until the top level or a cap on trials."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from trynext.evidence.examples import Examples
from trynext.evidence.practice import Practice
from trynext.numerics.arrays import Floats, Ints, Outcomes
from trynext.planning.plan import STOP, Plan
from trynext.planning.preference import most_preferred
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import COST, MISS, no_totals

_OFF_THE_LIST = 1e9
# A portfolio's gains are summed over this many pairs of an example and an action at a time.
_AT_ONCE = 2_000_000


def whole_moves(prices: Floats, actions: int) -> Floats:
    """A list's prices as places. The extra half settles ties, and twice the list's length takes a group off it."""
    places = np.floor(prices).clip(max=actions)
    return np.where(prices > 2 * actions + 1, _OFF_THE_LIST, places + 0.5 * (places > 0))


class _Baseline(Plan):
    is_baseline = True
    obeys_stop_rule = looks_ahead = False

    @abstractmethod
    def _preferences(self, practice: Practice, histories: Outcomes) -> Floats:
        """Scores (n, actions) or (actions,). An action with minus infinity is only for want of any result."""

    @cached_property
    def weights(self) -> Floats:
        weights = no_totals(self.search, 1)[0]
        weights[COST], weights[MISS] = 1, self.search.miss_cost
        return np.asarray(weights)

    def choose(self, histories: Outcomes) -> Ints:
        return self.choose_within(histories, self.search.cap, None)

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
        """An entry that the budget does not allow is passed over."""
        search = self.search
        assert search.practice is not None
        going, choices = ~search.finished(histories), np.full(len(histories), STOP)
        own = histories[going]
        is_open = search.choices(histories, outlook)[going] if outlook else search.actions.within(search.open(own))
        scores = np.where(is_open, self._preferences(search.practice, own), -np.inf)
        last_resort = np.where(search.started(own), STOP, is_open.argmax(axis=1))
        choices[going] = np.where(np.isfinite(scores).any(axis=1), scores.argmax(axis=1), last_resort)
        return choices


class RankedPlan(_Baseline):
    """A fixed list by observed success rate, as an antibiogram gives it.

    A reserved group's price moves its first use down the list by that many places, and at last off the list.
    """

    name = "ranked"
    weighs_actions = True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.reason = self.reason or f"The planner follows a fixed list by {(search.practice or Practice).ranks_by}."

    def _merits(self, practice: Practice) -> Floats:
        return practice.merits(self.search.good_enough, self.search.actions.parts)

    @cached_property
    def _places(self) -> Ints:
        assert self.search.practice is not None
        merits = np.where(self.search.actions.within(self.search.allowed), self._merits(self.search.practice), -np.inf)
        order = np.argsort(-merits, kind="stable")
        for place in range(int(np.isfinite(merits).sum()) if self.search.ranks is not None else 0):
            order[place] = most_preferred(merits, self.search)
            merits[order[place]] = -np.inf
        return np.argsort(order)

    def _moves(self, histories: Outcomes) -> Floats:
        search = self.search
        return np.asarray(
            (search.unused(histories) * whole_moves(search.prices, len(search.actions))) @ search.reserving
        )

    def _preferences(self, practice: Practice, histories: Outcomes) -> Floats:
        moves = self._moves(histories)
        return np.where(moves >= _OFF_THE_LIST, -np.inf, -(self._places + moves))


class PortfolioPlan(RankedPlan):
    """A fixed list in which each entry best complements those before it, for its cost."""

    name = "portfolio"
    reason = "The planner follows a fixed list in which each entry complements those before it."

    @cached_property
    def _places(self) -> Ints:
        search = self.search
        assert search.practice is not None
        earliest = np.floor(self._moves(search.start[None])[0])
        return np.argsort(portfolio(search.practice.examples, search, earliest))

    def _preferences(self, practice: Practice, histories: Outcomes) -> Floats:
        """The list is built around the reserved groups' places, so they need no moving."""
        return np.where(self._moves(histories) >= _OFF_THE_LIST, -np.inf, -self._places)


class ThriftyPlan(RankedPlan):
    """A fixed list by success rate for each unit of cost."""

    def _merits(self, practice: Practice) -> Floats:
        return super()._merits(practice) / self.search.actions.costs


class LoggedPlan(_Baseline):
    """The paper's emulated doctor: the log's most frequent next choice."""

    name = "logged"
    reason = "The planner follows the log's most frequent choice."
    needs_ordered_log = True

    def _preferences(self, practice: Practice, histories: Outcomes) -> Floats:
        return np.array([practice.next_choice_ranks(history) for history in histories], float).reshape(histories.shape)


def portfolio(examples: Examples, search: Search, earliest: Floats) -> Ints:
    """All actions in the greedy portfolio's order. None comes before its `earliest` place while another adds anything.

    Those that add nothing, or overlap an earlier one, follow by their own merit.
    """
    arrays = search.parts, search.actions.costs, search.allowed, earliest, search.action_ranks
    return examples.lists.get(
        (search.margin, *(array.tobytes() for array in arrays)), lambda: _built(examples, search, earliest)
    )


def _built(examples: Examples, search: Search, earliest: Floats) -> Ints:
    actions, allowed = search.actions, search.allowed
    values, weights, left, listed = examples.values, examples.weights, allowed.copy(), list[int]()
    # The first entry's gain counts from each subject's worst outcome.
    best, possible = values[:, allowed].min(axis=1), values[:, allowed].max(axis=1)
    alone = bounds = _gains(values, weights, best, actions.parts) / actions.costs
    while (bounds := np.where(actions.within(left), bounds, 0)).max() > 0:
        is_due = earliest <= max(len(listed), earliest[bounds > 0].min())
        # A gain never grows, so only the actions whose last gain tops the leader's new one need another look.
        leader = (bounds * is_due).argmax()
        bounds[leader] = _gains(values, weights, best, actions.parts[[leader]])[0] / actions.costs[leader]
        stale = np.flatnonzero((bounds >= bounds[leader] * (1 - 1e-9 - search.margin)) & (bounds > 0) & is_due)
        bounds[stale] = _gains(values, weights, best, actions.parts[stale]) / actions.costs[stale]
        if (gains := bounds * is_due).max() <= 0:
            continue
        tied = np.where(gains >= gains.max() * (1 - 1e-9), gains.max(), np.where(gains > 0, gains, -np.inf))
        listed.append(int(most_preferred(tied, search)))
        parts = actions.parts[listed[-1]]
        best, left[parts] = np.maximum(best, values[:, parts].max(axis=1)), False
        going = best < possible
        values, weights, best, possible = values[going], weights[going], best[going], possible[going]
    rest = np.lexsort((-alone, earliest, ~actions.within(allowed)))
    return np.append(listed, rest[~np.isin(rest, listed)]).astype(np.int64)


def _gains(values: np.ndarray, weights: Floats, best: np.ndarray, parts: Ints) -> Floats:
    batches = np.array_split(parts, 1 + len(values) * parts.size // _AT_ONCE)
    return np.concatenate([weights @ (values[:, own].max(axis=2) - best[:, None]).clip(min=0) for own in batches])
