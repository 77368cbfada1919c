"""The planners by name."""

from collections.abc import Callable

from trynext.planning.baselines import LoggedPlan, RankedPlan
from trynext.planning.exact import ExactPlan, PenaltyPlan
from trynext.planning.greedy import GreedyPlan
from trynext.planning.lookahead import LookaheadPlan
from trynext.planning.plan import Plan
from trynext.planning.search import Search

Planner = Callable[[Search], Plan]

# About half a second and 200 MB under a mixture: 14 treatments with three levels, or 22 with two.
_AUTO_WORK = 5_000_000
_AUTO_BYTES = 2**30


def auto(search: Search) -> Plan:
    """`exact` where it fits the budget. The budget is counted, not timed, so every machine chooses alike."""
    exact = ExactPlan(search)
    size = exact.size(search.start)
    # A stepwise model needs the same table for the exact ρ, so `lookahead` would save nothing.
    table_needed = search.rule.bound == "exact" and not search.belief.is_joint
    return exact if table_needed or (size.work <= _AUTO_WORK and size.bytes <= _AUTO_BYTES) else LookaheadPlan(search)


PLANNERS: dict[str, Planner] = {
    "auto": auto,
    "exact": ExactPlan,
    "lookahead": LookaheadPlan,
    "greedy": GreedyPlan,
    "penalty": PenaltyPlan,
    "ranked": RankedPlan,
    "logged": LoggedPlan,
}
BASELINES = ("ranked", "logged")
