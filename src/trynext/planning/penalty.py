"""The paper's NDP: the best outcome minus λ times what the trials cost. There is no stop rule.

A small problem is solved as `exact` solves its own. Measurements get a rule that thinks one trial ahead, and a large
problem on levels is planned as `lookahead` does, by rollouts of that rule.
"""

from functools import cached_property

import numpy as np

from trynext.numerics.arrays import Floats, Ints, Outcomes
from trynext.planning.exact import ExactPlan
from trynext.planning.greedy import ImprovementPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Outlook
from trynext.planning.totals import BEST, COST, USE, no_totals


class _Penalised(Plan):
    name = "penalty"
    obeys_stop_rule = False
    needs_penalty = True

    @property
    def open_levels(self) -> int:
        return len(self.search.values) - 1

    @property
    def price_unit(self) -> float:
        return float(np.ptp(self.search.values))

    @cached_property
    def weights(self) -> Floats:
        search, weights = self.search, no_totals(self.search, 1)[0]
        weights[COST], weights[BEST], weights[USE:] = search.penalty, -1, search.prices * self.price_unit
        return np.asarray(weights)

    def rival_totals(self, history: Outcomes, left: int, candidates: Ints) -> None:
        """Its plans trade outcomes for trials, so their costs alone do not rank them."""


class PenaltyPlan(_Penalised, ExactPlan):
    pass


class MyopicPenaltyPlan(_Penalised, ImprovementPlan):
    """Goes on while some trial is expected to gain more than its price, as Weitzman's rule (1979) does."""

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
        search, outlook = self.search, outlook or self.search.look(histories)
        prices = (
            search.penalty * search.trial_costs(outlook.forecast) + search.group_prices(histories) * self.price_unit
        )
        net = np.where(search.choices(histories, outlook), outlook.forecast.gains - prices, -np.inf)
        pays, bargain = net.max(axis=1) > 0, np.where(net > 0, self.scores(histories, left, outlook), -1).argmax(axis=1)
        return np.where(pays | ~outlook.started, np.where(pays & (left > 1), bargain, net.argmax(axis=1)), STOP)


class FarPenaltyPlan(_Penalised, LookaheadPlan):
    follows, ends_with = MyopicPenaltyPlan, PenaltyPlan
