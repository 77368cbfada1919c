"""The planners by name."""

from collections.abc import Callable

from trynext.planning.baselines import LoggedPlan, PortfolioPlan, RankedPlan
from trynext.planning.branch_and_bound.plan import exact
from trynext.planning.exact import ExactPlan
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.penalty import PenaltyPlan, penalty
from trynext.planning.plan import CountingPlan, Plan
from trynext.planning.search import Search

Planner = Callable[[Search], Plan]

# About half a second and 200 MB under a mixture: 14 treatments with three levels, or 22 with two.
_AUTO_WORK = 5_000_000
_AUTO_BYTES = 2**30


def auto(search: Search) -> Plan:
    """`exact` where it fits the budget. The budget is counted, not timed, so every machine chooses alike."""
    plan = ExactPlan(search)
    size = plan.size(search.start)
    fits = size.work <= _AUTO_WORK and size.bytes <= _AUTO_BYTES
    return plan if fits or search.needs_table else LookaheadPlan(search)


PLANNERS: dict[str, Planner] = {
    "auto": auto,
    "exact": exact,
    **{plan.name: plan for plan in (LookaheadPlan, GreedyPlan)},
    "penalty": penalty,
    **{plan.name: plan for plan in (RankedPlan, PortfolioPlan, LoggedPlan)},
}


def plan_class(planner: Planner | None) -> type[Plan]:
    """The class that says what a planner can do. A function of the user's own has the defaults of `Plan`."""
    for function, plans in ((auto, CountingPlan), (exact, ExactPlan), (penalty, PenaltyPlan)):
        if planner is function:
            return plans
    return planner if isinstance(planner, type) and issubclass(planner, Plan) else Plan
