"""The planners by name, and the one place that picks a plan for a search.

Work is counted and not timed, so every machine picks alike.
"""

from collections.abc import Callable

from trynext.planning.baselines import LoggedPlan, PortfolioPlan, RankedPlan
from trynext.planning.branch_and_bound import plan as branch_and_bound
from trynext.planning.exact import ExactPlan
from trynext.planning.greedy import GreedyPlan, ImprovementPlan
from trynext.planning.lookahead import EXHAUSTIVE_STATES, LookaheadPlan
from trynext.planning.penalty import FarPenaltyPlan, MyopicPenaltyPlan, PenaltyPlan
from trynext.planning.plan import CountingPlan, Plan
from trynext.planning.preference import PreferringPlan
from trynext.planning.search import Search
from trynext.planning.shortlist.plan import SHORTLIST_STATES, ShortlistPlan

Planner = Callable[[Search], Plan]

# Each name's class says what its plans can do.
PLANNERS: dict[str, type[Plan]] = {
    "auto": CountingPlan,  # type: ignore[type-abstract]
    **{plan.name: plan for plan in (ExactPlan, LookaheadPlan, GreedyPlan, PenaltyPlan)},
    **{plan.name: plan for plan in (RankedPlan, PortfolioPlan, LoggedPlan)},
}
# These need a belief that tabulates.
TABLE_PLANNERS = ("exact", "lookahead")

# About half a second and 200 MB under a mixture: 14 treatments with three levels, or 22 with two.
_AUTO_WORK, _AUTO_BYTES = 5_000_000, 2**30
# The tables of all the training subjects together, which scoring the policy takes: about two seconds.
_COHORT_WORK = 20_000_000
# Sixteen treatments with three levels. The penalty has no shortlist to turn to.
_PENALTY_WORK, _PENALTY_BYTES = 50_000_000, 2**31


def plan_for(planner: str | Planner, search: Search) -> Plan:
    """A list heeds the preference as it is drawn up, and a planner of the user's own is left alone."""
    if callable(planner):
        return planner(search)
    plan = _named(planner, search)
    return plan if plan.is_baseline or search.ranks is None else PreferringPlan(plan)


def _named(planner: str, search: Search) -> Plan:
    if not search.belief.tabulates:
        sampled = {"auto": ImprovementPlan, "greedy": ImprovementPlan, "penalty": MyopicPenaltyPlan}
        return sampled.get(planner, PLANNERS[planner])(search)
    if planner == "penalty":
        size = (plan := PenaltyPlan(search)).size(search.start)
        fits = search.needs_table or (size.work <= _PENALTY_WORK and size.bytes <= _PENALTY_BYTES)
        return plan if fits else FarPenaltyPlan(search)
    if planner not in ("auto", *TABLE_PLANNERS):
        return PLANNERS[planner](search)

    size = (exact := ExactPlan(search)).size(search.start)
    if planner == "exact":
        return branch_and_bound.BranchAndBoundPlan(search) if branch_and_bound.suits(search, size.states) else exact
    is_too_much_work = search.profiles > 1 and search.profiles * size.work > _COHORT_WORK
    if search.is_plain and size.states > SHORTLIST_STATES and is_too_much_work:
        return ShortlistPlan(search)
    if planner == "auto" and (search.needs_table or (size.work <= _AUTO_WORK and size.bytes <= _AUTO_BYTES)):
        return exact
    # With two levels, greedy's tree is a chain, which can always be followed in full.
    if search.is_plain and size.states > EXHAUSTIVE_STATES and search.open_levels > 1:
        return ShortlistPlan(search)
    return LookaheadPlan(search)


def plan_class(planner: str | Planner) -> type[Plan]:
    """The class that says what a planner can do. A function of the user's own has the defaults of `Plan`."""
    found = PLANNERS.get(planner) if isinstance(planner, str) else planner
    return found if isinstance(found, type) and issubclass(found, Plan) else Plan
