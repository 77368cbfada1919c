"""The planners that think one trial ahead: the most promising action for its price, until the rule allows a stop.

The paper's (CG) is for levels. An action's promise is E[Y · 1(Y > best so far)], with Y measured from the lowest level,
and the best of the parts in a combination. At the last trial that a cap allows, a failure has its price too.

Measurements have no lowest level, so there the promise is the expected improvement, E[max(Y − best so far, 0)].
"""

from typing import cast

import numpy as np

from trynext.models.levels import LevelForecast
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes
from trynext.planning.plan import STOP, CountingPlan
from trynext.planning.search import TOLERANCE, Outlook, Search

# Only the best result counts, so each further trial is taken to add this share of what the one before it did.
_OVERLAP = 0.7


class GreedyPlan(CountingPlan):
    name = "greedy"
    reason = "The planner counts every level that would be a gain."
    looks_ahead = False

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
        choices = np.full(len(histories), STOP)
        going = ~self.search.finished(histories) if outlook is None else ~outlook.may_stop
        if going.any():
            own = self.search.look(histories[going]) if outlook is None else outlook.take(going)
            scores = self.scores(histories[going], left, own)
            first_of_best = (scores >= scores.max(axis=1, keepdims=True) * (1 - TOLERANCE)).argmax(axis=1)
            choices[going] = np.where(own.may_stop | (scores.max(axis=1) < 0), STOP, first_of_best)
        return choices

    @property
    def shortlist_size(self) -> int | None:
        return 1 if self.search.is_plain and self.obeys_stop_rule else None

    def scores(self, histories: Outcomes, left: int, outlook: Outlook) -> Floats:
        return greedy_scores(self.search, histories, left, outlook)


class ImprovementPlan(GreedyPlan):
    reason = "The planner counts how much each may gain over the best so far."

    @property
    def shortlist_size(self) -> None:
        return None

    def scores(self, histories: Outcomes, left: int, outlook: Outlook) -> Floats:
        return improvement_scores(self.search, histories, left, outlook)


def greedy_scores(search: Search, histories: Outcomes, left: int, outlook: Outlook) -> Floats:
    """Scores (n, actions), with -1 for the actions that are no choice."""
    rise = search.values - search.values[0]
    gains = (np.arange(len(rise)) > outlook.best[:, None]) * rise
    expected = (cast(LevelForecast, outlook.forecast).best_of_parts @ gains[:, :, None])[:, :, 0]
    prices = search.prices_after(histories, outlook)
    if left == 1:
        scores = 1 / (prices + search.miss_cost * (1 - expected / max(rise[-1], 1e-300)).clip(min=0))
    else:
        scores = expected / prices
    return np.where(search.choices(histories, outlook), scores, -1)


def improvement_scores(search: Search, histories: Outcomes, left: int, outlook: Outlook) -> Floats:
    """As `greedy_scores`. A last trial leaves nothing to save for, so its cost does not count."""
    # Where nothing promises a gain, the cheapest comes first.
    gains, choices = outlook.forecast.gains + 1e-200, search.choices(histories, outlook)
    costs = np.where(search.actions.within(outlook.open), search.trial_costs(outlook.forecast), 1)
    is_last, prices = np.full(len(histories), left == 1), search.group_prices(histories)
    if search.budget is not None:
        is_last |= _leaves_no_room(gains * choices, costs, search.budget - search.spent(histories))
    return np.where(choices, gains / np.where(is_last[:, None], 1 + prices, costs + prices * search.price_unit), -1)


def _leaves_no_room(gains: Floats, costs: Floats, room: Floats) -> Flags:
    """Whether the best bargain leaves no room for the most gain, and all the bargains that fit would gain less."""
    rows, order = np.arange(len(gains)), np.argsort(-gains / costs, axis=1)
    spent = np.take_along_axis(costs, order, axis=1).cumsum(axis=1)
    fitting = np.take_along_axis(gains, order, axis=1) * (spent <= room[:, None])
    together, most = fitting @ _OVERLAP ** np.arange(gains.shape[1]), gains.argmax(axis=1)
    return np.asarray((spent[:, 0] + costs[rows, most] > room) & (gains[rows, most] > together))


def most_promising(scores: Floats, first: int) -> Ints:
    """The open actions of one history: `first`, and then the rest by falling score."""
    order = np.argsort(-np.where(np.arange(len(scores)) == first, np.inf, scores), kind="stable")
    return order[: (scores >= 0).sum()]
