"""The planners on measurements."""

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes
from trynext.planning.baselines import LoggedPlan, PortfolioPlan, RankedPlan
from trynext.planning.greedy import GreedyPlan
from trynext.planning.measured.forecast import GAIN
from trynext.planning.measured.rehearsal import rehearsed
from trynext.planning.plan import STOP, Plan, Remaining
from trynext.planning.search import Outlook

# Only the best result counts, so each further trial is taken to add this share of what the one before it did.
_OVERLAP = 0.7


class _Rehearsed(Plan):
    def remaining(self, history: Outcomes, left: int) -> Remaining:
        return rehearsed(self, history, left)


class GainPlan(_Rehearsed, GreedyPlan):
    """The most expected gain over the best so far for its cost. At the last trial that a cap allows, the most gain."""

    reason = "The planner counts how much each may gain over the best so far."

    def scores(self, histories: Outcomes, left: int, outlook: Outlook) -> Floats:
        # Where nothing promises a gain, the cheapest comes first.
        gains = outlook.outcomes[..., GAIN] + 1e-200
        search, choices = self.search, self.search.choices(histories, outlook)
        costs = np.where(outlook.open, search.trial_costs(outlook.outcomes), 1)
        is_last = np.full(len(histories), left == 1)
        if search.budget is not None:
            is_last |= _crowds_out(gains * choices, costs, search.budget - search.spent(histories))
        return np.where(choices, np.where(is_last[:, None], gains, gains / costs), -1)


def _crowds_out(gains: Floats, costs: Floats, room: Floats) -> Flags:
    """Whether the best bargain leaves no room for the most gain, and all the bargains that fit would gain less."""
    rows, order = np.arange(len(gains)), np.argsort(-gains / costs, axis=1)
    spent = np.take_along_axis(costs, order, axis=1).cumsum(axis=1)
    fitting = np.take_along_axis(gains, order, axis=1) * (spent <= room[:, None])
    together, most = fitting @ _OVERLAP ** np.arange(gains.shape[1]), gains.argmax(axis=1)
    return np.asarray((spent[:, 0] + costs[rows, most] > room) & (gains[rows, most] > together))


class NetGainPlan(GainPlan):
    """Goes on while some trial is expected to gain more than λ times its cost, as Weitzman's rule (1979) does."""

    name = "penalty"
    obeys_stop_rule = False
    needs_penalty = True

    def choose_within(self, histories: Outcomes, left: int, outlook: Outlook | None) -> Ints:
        outlook = outlook or self.search.look(histories)
        net = outlook.outcomes[..., GAIN] - self.search.penalty * self.search.trial_costs(outlook.outcomes)
        net = np.where(self.search.choices(histories, outlook), net, -np.inf)
        pays = net.max(axis=1) > 0
        chosen = np.where(pays & (left > 1), self.scores(histories, left, outlook).argmax(axis=1), net.argmax(axis=1))
        return np.where(pays | (outlook.best == UNTRIED), chosen, STOP)


class _RankedPlan(_Rehearsed, RankedPlan):
    reason = "The planner follows a fixed list by mean outcome."


class _PortfolioPlan(_Rehearsed, PortfolioPlan):
    pass


class _LoggedPlan(_Rehearsed, LoggedPlan):
    pass


MEASURED_PLANNERS: dict[str, type[Plan]] = {
    "auto": GainPlan,
    **{plan.name: plan for plan in (GainPlan, NetGainPlan, _RankedPlan, _PortfolioPlan, _LoggedPlan)},
}
