"""Today's practice. These planners ignore the model and δ, and go on until the top level or a cap on trials."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.records import Practice
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.plan import STOP, Plan
from trynext.planning.portfolio import portfolio
from trynext.planning.search import Outlook
from trynext.planning.totals import COST, MISS, no_totals

_OFF_THE_LIST = 1e9


def whole_moves(prices: Floats, actions: int) -> Floats:
    """A list's prices as places. The extra half settles ties, and twice the list's length takes a group off it."""
    places = np.floor(prices).clip(max=actions)
    return np.where(prices > 2 * actions + 1, _OFF_THE_LIST, places + 0.5 * (places > 0))


class _Baseline(Plan):
    is_baseline = True
    obeys_stop_rule = looks_ahead = False

    @abstractmethod
    def _preferences(self, practice: Practice, histories: Histories) -> Floats:
        """Scores (n, actions) or (actions,). An action with minus infinity is only for want of any result."""

    @cached_property
    def weights(self) -> Floats:
        weights = no_totals(self.search, 1)[0]
        weights[COST], weights[MISS] = 1, self.search.miss_cost
        return np.asarray(weights)

    def choose(self, histories: Histories) -> Ints:
        return self.choose_within(histories, self.search.cap, None)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        """An entry that the budget does not allow is passed over."""
        search = self.search
        assert search.practice is not None
        going, choices = ~search.finished(histories), np.full(len(histories), STOP)
        own = histories[going]
        is_open = search.choices(histories, outlook)[going] if outlook else search.actions.within(search.open(own))
        scores = np.where(is_open, self._preferences(search.practice, own), -np.inf)
        last_resort = np.where(search.best(own) == UNTRIED, is_open.argmax(axis=1), STOP)
        choices[going] = np.where(np.isfinite(scores).any(axis=1), scores.argmax(axis=1), last_resort)
        return choices


class RankedPlan(_Baseline):
    """A fixed list by observed success rate, as an antibiogram gives it.

    A reserved group's price moves its first use down the list by that many places, and at last off the list.
    """

    name = "ranked"
    reason = "The planner follows a fixed list by observed success."
    weighs_actions = True

    def _merits(self, practice: Practice) -> Floats:
        return practice.success_rates(self.search.open_levels, self.search.actions.parts)

    @cached_property
    def _places(self) -> Ints:
        assert self.search.practice is not None
        merits = np.where(self.search.actions.within(self.search.allowed), self._merits(self.search.practice), -np.inf)
        return np.argsort(np.argsort(-merits, kind="stable"))

    def _moves(self, histories: Histories) -> Floats:
        search = self.search
        return np.asarray(
            (search.unused(histories) * whole_moves(search.prices, len(search.actions))) @ search.reserving
        )

    def _preferences(self, practice: Practice, histories: Histories) -> Floats:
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
        return np.argsort(portfolio(search.practice.examples(search.values), search.actions, search.allowed, earliest))

    def _preferences(self, practice: Practice, histories: Histories) -> Floats:
        """The list is built around the reserved groups' places, so they need no moving."""
        return np.where(self._moves(histories) >= _OFF_THE_LIST, -np.inf, -self._places)


class LoggedPlan(_Baseline):
    """The paper's emulated doctor: the log's most frequent next choice."""

    name = "logged"
    reason = "The planner follows the log's most frequent choice."
    needs_ordered_log = True

    def _preferences(self, practice: Practice, histories: Histories) -> Floats:
        return np.array([practice.next_choice_ranks(history) for history in histories], float).reshape(histories.shape)
