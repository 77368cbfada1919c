"""The paper's greedy planner (CG): the most promising action, until the stop rule allows a stop.

An action's score is E[Y · 1(Y > best so far)] per unit of its price, with Y measured from the lowest level, and the
best of the parts in a combination. At the last trial that a cap allows, a failure has its price too.
"""

import numpy as np

from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.plan import STOP, CountingPlan
from trynext.planning.search import TOLERANCE, Outlook, Search


class GreedyPlan(CountingPlan):
    name = "greedy"
    reason = "The planner counts every level that would be a gain."
    looks_ahead = False

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        choices = np.full(len(histories), STOP)
        going = ~self.search.finished(histories) if outlook is None else ~outlook.may_stop
        if going.any():
            own = self.search.look(histories[going]) if outlook is None else outlook.take(going)
            scores = self.scores(histories[going], left, own)
            first_of_best = (scores >= scores.max(axis=1, keepdims=True) * (1 - TOLERANCE)).argmax(axis=1)
            choices[going] = np.where(own.may_stop | (scores.max(axis=1) < 0), STOP, first_of_best)
        return choices

    def horizon(self, roughly: bool) -> int | None:
        return 1 if self.search.is_plain and self.obeys_stop_rule else None

    def scores(self, histories: Histories, left: int, outlook: Outlook) -> Floats:
        return greedy_scores(self.search, histories, left, outlook)


def greedy_scores(search: Search, histories: Histories, left: int, outlook: Outlook) -> Floats:
    """Scores (n, actions), with -1 for the actions that are no choice."""
    rise = search.values - search.values[0]
    gains = (np.arange(len(rise)) > outlook.best[:, None]) * rise
    expected = (search.best_of_parts(histories, outlook.outcomes) @ gains[:, :, None])[:, :, 0]
    prices = search.prices_after(histories, outlook)
    if left == 1:
        scores = 1 / (prices + search.miss_cost * (1 - expected / max(rise[-1], 1e-300)).clip(min=0))
    else:
        scores = expected / prices
    return np.where(search.choices(histories, outlook), scores, -1)


def most_promising(scores: Floats, first: int) -> Ints:
    """The open actions of one history: `first`, and then the rest by falling score."""
    order = np.argsort(-np.where(np.arange(len(scores)) == first, np.inf, scores), kind="stable")
    return order[: (scores >= 0).sum()]
