"""A trial's branches on measurements: its results, split into ranges where the next decision changes.

The decision also depends on the exact earlier results, so each range stands for its median in what follows. A
combination's result is the best of its parts', and the others lie as far behind that as they usually do.
"""

import math
from itertools import groupby, pairwise
from typing import NamedTuple, cast

import numpy as np

from trynext.data.scale import round_between
from trynext.evidence.examples import Sample
from trynext.messages.display import amount
from trynext.models.sampled import SampledBelief
from trynext.numerics.arrays import DIGITS, Outcomes
from trynext.planning.plan import STOP, Plan
from trynext.policy.tree import Place, Range

# The decision is looked at for these shares of a trial's results, and then this many more times near each change.
_SHARES, _HALVINGS = (0.005, *((place + 0.5) / 14 for place in range(14)), 0.995), 4
MOST_RANGES = 4


class _Run(NamedTuple):
    """Results from `low` to `high`, in the outcome's own direction, that led to one action at so many looks."""

    action: int
    low: float
    high: float
    looks: int


class Branch(NamedTuple):
    """A range of results with its chance, and the history and the action that stand for it."""

    name: str
    range: Range
    chance: float
    history: Outcomes
    action: int


def branches(plan: Plan, place: Place, sign: float, sample: Sample | None) -> list[Branch]:
    """The worst comes first. `sample` is of the training subjects, if the model was learned from any."""
    (history, left, action), found = place, []
    draws, weights = cast(SampledBelief, plan.search.belief).weighted_draws(history)
    parts = plan.search.actions.parts_of(action)
    best = draws[:, parts].max(axis=1)
    behind, decimals = weights @ (best[:, None] - draws[:, parts]), sample.decimals if sample else None
    # The model's tails may pass the ends of the scale, and its draws have more digits than a result can.
    results = sign * (best.clip(*sample.span) if sample else best)
    results = results if decimals is None else results.round(decimals)

    def after(result: float) -> Outcomes:
        longer = history.copy()
        longer[parts] = sign * result - (behind - behind.min()) + 0.0
        return longer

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
        inside, name = weights * (results >= low) * (results < high), _name(low, high, decimals)
        median = float(np.quantile(results, 0.5, weights=inside, method="inverted_cdf"))
        leeway = (looked[-1] - looked[0]) / 200
        typical = round_between(median - leeway, median + leeway)
        typical = typical if decimals is None and max(low, possible[0]) <= typical < min(high, possible[-1]) else median
        own = Range(None if math.isinf(low) else low, None if math.isinf(high) else high, typical)
        found.append(Branch(name, own, round(float(inside.sum()), DIGITS), after(typical), run.action))
    return found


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


def _name(low: float, high: float, decimals: int | None) -> str:
    start, end = amount(low, decimals), amount(high, decimals)
    if math.isinf(low):
        return "any result" if math.isinf(high) else f"<{end}"
    return f">={start}" if math.isinf(high) else f"{start} to <{end}"
