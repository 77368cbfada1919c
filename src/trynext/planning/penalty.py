"""The paper's NDP: the best outcome minus λ times what the trials cost. There is no stop rule.

A small problem is solved as `exact` solves its own. A large one is planned as `lookahead` does, over a rule that tries
whatever gains most beyond its price, and stops once no single trial gains more than it costs.
"""

from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.exact import ExactPlan
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Outlook, Search
from trynext.planning.totals import BEST, COST, USE, no_totals

# Sixteen treatments with three levels.
_MOST_WORK, _MOST_BYTES = 50_000_000, 2**31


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

    def rival_totals(self, history: Histories, left: int, candidates: Ints) -> None:
        """Its plans trade outcomes for trials, so their costs alone do not rank them."""


class PenaltyPlan(_Penalised, ExactPlan):
    pass


class _MyopicPlan(_Penalised, GreedyPlan):
    def scores(self, histories: Histories, left: int, outlook: Outlook) -> Floats:
        """The expected gain less the price, shifted so that only the actions that are no choice lie under 0."""
        net = self._net_gains(histories, outlook)
        choices = self.search.choices(histories, outlook)
        return np.where(choices, net - net.min(axis=1, keepdims=True), -1)

    def choose_within(self, histories: Histories, left: int, outlook: Outlook | None) -> Ints:
        outlook = outlook or self.search.look(histories)
        net = np.where(self.search.choices(histories, outlook), self._net_gains(histories, outlook), -np.inf)
        return np.where((net.max(axis=1) > 0) | (outlook.best == UNTRIED), net.argmax(axis=1), STOP)

    def _net_gains(self, histories: Histories, outlook: Outlook) -> Floats:
        search = self.search
        gains = (search.values - search.values[outlook.best.clip(min=0), None]).clip(min=0)
        expected = (search.best_of_parts(histories, outlook.outcomes) @ gains[:, :, None])[:, :, 0]
        reserved = (search.unused(histories) * self.weights[USE:]) @ search.reserving
        return np.asarray(expected - search.penalty * search.trial_costs(outlook.outcomes) - reserved)


class FarPenaltyPlan(_Penalised, LookaheadPlan):
    follows, ends_with = _MyopicPlan, PenaltyPlan


def penalty(search: Search) -> Plan:
    exact = PenaltyPlan(search)
    size = exact.size(search.start)
    return (
        exact
        if search.needs_table or (size.work <= _MOST_WORK and size.bytes <= _MOST_BYTES)
        else FarPenaltyPlan(search)
    )
