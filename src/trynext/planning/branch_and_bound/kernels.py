"""The search, over a hash table of the states that it has met."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.numerics.arrays import Floats, Ints
from trynext.runtime.compiled import helper, kernel

# The columns of a node's figures. All but the mass are sums over the subjects who reach it, and only the bound means
# anything before it is solved.
MASS, BOUND, TRIALS, MISS, BEST = range(5)
# The columns of its links: where its children are listed, or 0, and its choice.
CHILDREN, CHOICE = range(2)
UNSOLVED, STOPS = -2, -1
_TOLERANCE, _NEGLIGIBLE = 1e-10, 1e-14
# A child's bound is raised this many cheapest trials past what is needed, so that close rivals seldom take turns.
_OVERSHOOT = 0.3
# Single precision has a narrow range, of which this puts the upper half to use.
BOUND_UNIT = 2.0**-100


class Problem(NamedTuple):
    """The u free treatments, with `chances` (u, digits, C) of the results that go on.

    `ratios` (digits, u, digits, C) are those over the treatment's chance of doing no better than each level. `start`
    (1 + digits, C) holds the classes' weights, and then their weights with nothing better than each level.
    `lower_bounds` are lower bounds for all states, in units of `BOUND_UNIT`, or else empty.
    """

    chances: Floats
    ratios: Floats
    start: Floats
    costs: Floats
    strides: Ints
    values: Floats
    best: int
    limit: float
    lower_bounds: NDArray[np.float32]


class Store(NamedTuple):
    """Node 1 is the root, and node 0 stands for every result too rare to follow. `used` counts nodes and children."""

    slots: NDArray[np.int32]
    states: Ints
    figures: Floats
    links: NDArray[np.int32]
    children: NDArray[np.int32]
    used: Ints


@helper
def _slot(slots: NDArray[np.int32], states: Ints, state: int) -> int:
    """Where the state's node is, or is to go. The table's size is a power of 2."""
    last = len(slots) - 1
    slot = int((np.uint64(state) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)) & last
    while slots[slot] and states[slots[slot]] != state:
        slot = (slot + 1) & last
    return slot


@kernel
def index(store: Store, wanted: Ints) -> NDArray[np.int32]:
    """The nodes of these states, or 0. If the hash table is new, it is filled first."""
    slots, states = store.slots, store.states
    for node in range(1, store.used[0] if not slots[_slot(slots, states, 0)] else 0):
        slots[_slot(slots, states, states[node])] = node
    found = np.zeros(len(wanted), np.int32)
    for place in range(len(wanted)):
        found[place] = slots[_slot(slots, states, wanted[place])]
    return found


@helper
def _expand(problem: Problem, store: Store, node: int, tried: int, best: int, vectors: Floats, cheapest: float) -> None:
    slots, states, figures, links, children, used = store
    chances, ratios, digits = problem.chances, problem.ratios, problem.chances.shape[1]
    links[node, CHILDREN] = used[1]
    for treatment in range(len(problem.costs)):
        for level in range(0 if tried >> treatment & 1 else digits):
            state = states[node] + (level + 1) * problem.strides[treatment]
            slot = _slot(slots, states, state)
            if not slots[slot]:
                own, mass, settled = max(best, level), 0.0, 0.0
                for c in range(vectors.shape[1]):
                    mass += vectors[0, c] * chances[treatment, level, c]
                    settled += vectors[1 + own, c] * ratios[own, treatment, level, c]
                if mass > _NEGLIGIBLE * figures[node, MASS]:
                    new, used[0], better = used[0], used[0] + 1, max(mass - settled, 0.0)
                    slots[slot], states[new], links[new, CHILDREN] = new, state, 0
                    lower = problem.lower_bounds[state] * BOUND_UNIT if len(problem.lower_bounds) else 0.0
                    stops, bound = better <= problem.limit * mass, max(mass * cheapest, lower * cheapest)
                    links[new, CHOICE], figures[new, BOUND] = (STOPS, 0.0) if stops else (UNSOLVED, bound)
                    figures[new, MASS], figures[new, TRIALS] = mass, 0.0
                    figures[new, MISS], figures[new, BEST] = better, mass * problem.values[own]
            children[used[1]], used[1] = slots[slot], used[1] + 1


@helper
def _settle(problem: Problem, store: Store, node: int, tried: int, most: float) -> None:
    """Among the treatments that cost at most this, take the fewest misses, then the best outcome, then the first."""
    figures, digits, values = store.figures, problem.chances.shape[1], problem.values
    mass, place = figures[node, MASS], store.links[node, CHILDREN]
    for treatment in range(len(problem.costs)):
        if tried >> treatment & 1:
            continue
        cost, trials, miss, best = problem.costs[treatment] * mass, mass, 0.0, values[-1] * mass
        for child in store.children[place : place + digits]:
            cost, trials, miss = (
                cost + figures[child, BOUND],
                trials + figures[child, TRIALS],
                miss + figures[child, MISS],
            )
            best += figures[child, BEST] - values[-1] * figures[child, MASS]
        place += digits
        fewer, is_higher = (
            figures[node, MISS] - miss,
            best > figures[node, BEST] + _TOLERANCE * mass * (values[-1] - values[0]),
        )
        is_better = fewer > _TOLERANCE * mass or (fewer >= -_TOLERANCE * mass and is_higher)
        if cost <= most and (store.links[node, CHOICE] == UNSOLVED or is_better):
            store.links[node, CHOICE], figures[node, BOUND] = treatment, cost
            figures[node, TRIALS], figures[node, MISS], figures[node, BEST] = trials, miss, best


@kernel
def solve(problem: Problem, store: Store, enough: float) -> bool:
    """Whether the root was solved, or its bound passed `enough`, before the store filled up.

    With a larger store, a new call goes on from there.
    """
    figures, links, children, costs = store.figures, store.links, store.children, problem.costs
    free, digits, classes = problem.chances.shape
    # A frame holds a node, its tried treatments as bits, its best level, and the treatment and level that led to it.
    frames, needs = np.zeros((free + 1, 5), np.int64), np.empty(free + 1)
    vectors, cheapest = np.empty((free + 1, 1 + digits, classes)), np.inf
    for treatment in range(free):
        cheapest = min(cheapest, costs[treatment])
    for row in range(1 + digits):
        for c in range(classes):
            vectors[0, row, c] = problem.start[row, c]
    frames[0, 0], frames[0, 2], needs[0], depth, fresh = 1, problem.best, enough, 0, 0

    while depth >= 0:
        node, tried, best = frames[depth, 0], frames[depth, 1], frames[depth, 2]
        if not links[node, CHILDREN]:
            if store.used[0] + free * digits >= len(figures) or store.used[1] + free * digits >= len(children):
                return False
            for step in range(fresh + 1, depth + 1):
                treatment, level = frames[step, 3], frames[step, 4]
                for c in range(classes):
                    vectors[step, 0, c] = vectors[step - 1, 0, c] * problem.chances[treatment, level, c]
                for own in range(frames[step, 2], digits):
                    for c in range(classes):
                        vectors[step, 1 + own, c] = (
                            vectors[step - 1, 1 + own, c] * problem.ratios[own, treatment, level, c]
                        )
            fresh = depth
            _expand(problem, store, node, tried, best, vectors[depth], cheapest)

        # The least cost of a solved treatment, and the two least bounds of the others.
        solved, lowest, second, leader, heaviest, place = np.inf, np.inf, np.inf, 0, 0, links[node, CHILDREN]
        for treatment in range(free):
            if tried >> treatment & 1:
                continue
            bound, waiting = costs[treatment] * figures[node, MASS], 0
            for level in range(digits):
                child = children[place + level]
                bound += figures[child, BOUND]
                if links[child, CHOICE] == UNSOLVED and (
                    not waiting or figures[child, MASS] > figures[children[waiting], MASS]
                ):
                    waiting = place + level
            if not waiting:
                solved = min(solved, bound)
            elif bound < lowest:
                lowest, second, leader, heaviest = (
                    bound,
                    lowest,
                    treatment * digits + waiting - place,
                    children[waiting],
                )
            else:
                second = min(second, bound)
            place += digits

        most = solved * (1 + _TOLERANCE)
        figures[node, BOUND] = max(figures[node, BOUND], min(solved, lowest))
        if lowest > most:
            _settle(problem, store, node, tried, most)
        if lowest > most or figures[node, BOUND] > needs[depth]:
            depth -= 1
            continue
        gap = max(min(needs[depth], second, most) - lowest, 0.0)
        depth, fresh = depth + 1, min(fresh, depth)
        needs[depth] = figures[heaviest, BOUND] + gap + _OVERSHOOT * cheapest * figures[heaviest, MASS]
        frames[depth, 0], frames[depth, 3], frames[depth, 4] = heaviest, leader // digits, leader % digits
        frames[depth, 1], frames[depth, 2] = tried | 1 << leader // digits, max(best, leader % digits)
    return True
