"""Growing a tree on measurements. A trial's results are split into ranges where the next decision changes.

The decision also depends on the exact earlier results, so each range stands for its median in what follows.
"""

import math
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from trynext.data.scale import round_between
from trynext.messages.display import amount
from trynext.messages.errors import InputError
from trynext.numerics.arrays import Outcomes
from trynext.planning.measured.search import MeasuredSearch
from trynext.planning.plan import STOP, Plan
from trynext.policy.advice import DIGITS
from trynext.policy.advisor import Advisor, is_capped
from trynext.policy.tree import Place, Range, Tree, place_of
from trynext.runtime.progress import track

_USUAL_DEPTH, _MOST_TRIALS = 3, 400
# The decision is looked at for these shares of a trial's results, and then this many more times near each change.
_SHARES, _HALVINGS = (0.005, *((place + 0.5) / 14 for place in range(14)), 0.995), 4
MOST_RANGES = 4


class _Run(NamedTuple):
    """Results from `low` to `high`, in the outcome's own direction, that led to one action at so many looks."""

    action: int
    low: float
    high: float
    looks: int


def measured_nodes(advisor: Advisor, plan: Plan, max_depth: int | None) -> list[Tree]:
    """The root, and then all nodes below it."""
    nodes = layer = [node_at(advisor, plan, plan.search.start, plan.search.cap)]
    for depth in range(_USUAL_DEPTH if max_depth is None else max_depth):
        if sum(node.action == "try" for node in nodes) > _MOST_TRIALS:
            raise InputError(f"This tree is too large to print. Give --max-depth of {depth} or less.")
        if not (trials := [node for node in layer if node.action == "try"]):
            break
        tracked = track(trials, f"Planning trial {depth + 2}", len(trials))
        layer = [below for node in tracked for below in branch(advisor, plan, node)]
        nodes = nodes + layer
    return nodes


def node_at(advisor: Advisor, plan: Plan, history: Outcomes, left: int, action: int | None = None) -> Tree:
    outlook, schema = plan.search.look(history[None]), advisor.fitted.schema
    action = int(plan.act(history[None], left, outlook)[0]) if action is None else action
    names, chance = advisor.settings.names(schema, action), round(float(outlook.chance[0]), DIGITS)
    node = Tree("try" if names else "stop", next(iter(names), None), chance, advisor.best(plan, history), {})
    node.treatments, node._place = names, Place(history, left, action)
    node.capped = action == STOP and bool(is_capped(plan, history[None], left)[0])
    return node


def branch(advisor: Advisor, plan: Plan, node: Tree) -> list[Tree]:
    """Give this trial its ranges, and the nodes after them. Returns those."""
    search, sign, (history, left, treatment) = plan.search, advisor.fitted.schema.scale.sign, place_of(node)
    assert isinstance(search, MeasuredSearch)
    draws, weights = search.forecaster.model.weighted_draws(history)
    results = sign * draws[:, treatment]

    def after(result: float) -> Outcomes:
        return np.where(np.arange(len(history)) == treatment, sign * result + 0.0, history)

    def decision(result: float) -> int:
        return int(plan.act(after(result)[None], left - 1)[0])

    looked = list(map(float, np.quantile(results, _SHARES, weights=weights, method="inverted_cdf")))
    possible, runs, cuts = np.unique(results[weights > 0]), _runs(looked, list(map(decision, looked))), []
    for below, above in pairwise(runs):
        low, high = below.high, above.low
        for _ in range(_HALVINGS):
            # Only results that can occur are looked at, so scores are cut between whole numbers.
            if len(between := possible[(possible > low) & (possible < high)]):
                middle = float(between[len(between) // 2])
                is_below = decision(middle) == below.action if above.action != STOP else decision(middle) != STOP
                low, high = (middle, high) if is_below else (low, middle)
        cuts.append(round_between(low, high))
    ranges = list(zip(runs, pairwise([-math.inf, *cuts, math.inf]), strict=True))
    for run, (low, high) in ranges if sign > 0 else reversed(ranges):
        inside, name = weights * (results >= low) * (results < high), _name(low, high)
        median = float(np.quantile(results, 0.5, weights=inside, method="inverted_cdf"))
        leeway = (looked[-1] - looked[0]) / 200
        typical = round_between(median - leeway, median + leeway)
        typical = typical if low <= typical < high else median
        node.outcomes[name] = round(float(inside.sum()), DIGITS)
        node.ranges[name] = Range(None if math.isinf(low) else low, None if math.isinf(high) else high, typical)
        node.after[name] = node_at(advisor, plan, after(typical), left - 1, run.action)
    return list(node.after.values())


def _runs(results: list[float], actions: list[int]) -> list[_Run]:
    """Where two treatments are about as good, the choice flickers. So a short run of one joins a longer neighbour.

    A stop never takes in results at which the policy goes on.
    """
    runs = _joined([_Run(action, result, result, 1) for result, action in zip(results, actions, strict=True)])
    while True:
        moves = [
            (run.looks, -runs[other].looks, place, other)
            for place, run in enumerate(runs)
            for other in (place - 1, place + 1)
            if 0 <= other < len(runs) and runs[other].action != STOP
            if run.action != STOP or 0 < place < len(runs) - 1
        ]
        if not moves or (len(runs) <= MOST_RANGES and min(moves)[0] > 1):
            return runs
        *_, place, other = min(moves)
        runs[place] = runs[place]._replace(action=runs[other].action)
        runs = _joined(runs)


def _joined(runs: list[_Run]) -> list[_Run]:
    alike = (list(own) for _, own in groupby(runs, lambda run: run.action))
    return [_Run(own[0].action, own[0].low, own[-1].high, sum(run.looks for run in own)) for own in alike]


def _name(low: float, high: float) -> str:
    if math.isinf(low):
        return "any result" if math.isinf(high) else f"<{amount(high)}"
    return f">={amount(low)}" if math.isinf(high) else f"{amount(low)} to <{amount(high)}"
