"""A plan's expected totals on levels, as a sum over all the results that each trial may give."""

from typing import NamedTuple

import numpy as np

from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.actions import STOP
from trynext.planning.simulation import Chooser
from trynext.planning.totals import TRIALS, Remaining, Results, no_totals, results_of, stop_totals

# A walk looks at about this many (history, treatment) pairs before it turns to sampling, and then at so many.
_EXACT_WORK, _SAMPLED_WORK = 400_000, 150_000
# The same for a walk that only ranks candidates, and its grain after that.
_RIVALS_WORK, _RIVALS_GRAIN = 50_000, 0.05
# A pilot walk of about ten paths shows how deep a plan goes. A walk whose figures are shown has at least a hundred.
PILOT_GRAIN, COARSEST_GRAIN = 0.1, 0.01


def expected_totals(plan: Chooser, history: Histories, left: int) -> Remaining:
    roots, breadth = history[None], plan.search.breadth
    walked = walk(plan, roots, left, most_nodes=_EXACT_WORK // breadth)
    if walked is None:
        depth = sampled_walk(plan, roots, left, grain=PILOT_GRAIN).totals[0, TRIALS]
        walked = sampled_walk(plan, roots, left, grain=min(COARSEST_GRAIN, depth * breadth / _SAMPLED_WORK))
    return Remaining(walked.totals[0], walked.noise > 0)


def rough_totals(plan: Chooser, histories: Histories, left: int) -> Remaining:
    walked = walk(plan, histories, left, most_nodes=_RIVALS_WORK // plan.search.breadth)
    walked = walked or sampled_walk(plan, histories, left, grain=_RIVALS_GRAIN)
    return Remaining(walked.totals, walked.noise > 0)


class Walk(NamedTuple):
    """`totals` is (roots, columns). `noise` is 0 if they are exact."""

    totals: Floats
    nodes: int
    noise: float


class _Layer(NamedTuple):
    totals: Floats
    parents: Ints
    children: Ints
    shares: Floats


def sampled_walk(plan: Chooser, roots: Histories, left: int, grain: float, weights: Floats | None = None) -> Walk:
    walked = walk(plan, roots, left, grain=grain, weights=weights)
    assert walked is not None
    return walked


def walk(
    plan: Chooser,
    roots: Histories,
    left: int,
    *,
    most_nodes: float = np.inf,
    grain: float = 0.0,
    weights: Floats | None = None,
) -> Walk | None:
    """Follow a plan from several histories at once, a trial at a time. Gives up with None after `most_nodes`.

    Paths that meet are followed once. A history whose weight is under `grain` is kept with the chance weight / grain
    and then counts for those left out, so the totals stay unbiased while the work is about trials / grain.
    """
    search = plan.search
    random = np.random.default_rng(0)
    result_keys = random.integers(2**63, size=(len(search.allowed), len(search.values) + 1), dtype=np.uint64)
    histories, mass = roots, np.ones(len(roots)) if weights is None else weights
    layers: list[_Layer] = []
    nodes, variance = 0, 0.0
    while len(histories):
        nodes += len(histories)
        if nodes > most_nodes:
            return None
        totals, parents, after, shares = _next_trial(plan, histories, left - len(layers))
        first, children = _merge(result_keys[np.arange(after.shape[1]), after].sum(axis=1))
        mass = np.bincount(children, mass[parents] * shares, len(first)).astype(float)

        survival = np.minimum(mass / grain, 1) if grain else np.ones(len(mass))
        kept = np.diff(np.floor(np.cumsum(survival) + random.random()), prepend=0) > 0
        kept |= survival == 1
        variance += float((mass * grain * (1 - survival)).sum())
        edges = kept[children]
        renumbered = np.cumsum(kept) - 1
        layers.append(_Layer(totals, parents[edges], renumbered[children[edges]], (shares / survival[children])[edges]))
        histories, mass = after[first[kept]], mass[kept] / survival[kept]

    later = no_totals(search, 0)
    for layer in reversed(layers):
        np.add.at(layer.totals, layer.parents, layer.shares[:, None] * later[layer.children])
        later = layer.totals
    return Walk(later, nodes, variance**0.5)


def _next_trial(plan: Chooser, histories: Histories, left: int) -> Results:
    search = plan.search
    outlook = search.look(histories)
    choices = plan.act(histories, left, outlook)
    going = np.flatnonzero(choices != STOP)
    results = results_of(search, histories[going], choices[going], outlook.forecast.take(going), plan.open_levels)
    totals = stop_totals(search, outlook)
    totals[going] = results.totals
    return results._replace(totals=totals, parents=going[results.parents])


def _merge(keys: np.ndarray) -> tuple[Ints, Ints]:
    """The first place of each distinct key, in order of appearance, and each key's number among those."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]
