"""The shortlist, its table and its recursion, and following the choices through rows of outcomes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.numerics.arrays import Flags, Floats, Histories, Ints
from trynext.planning.recursion import recurse_joint
from trynext.runtime.compiled import helper, kernel

# Among plans of equal cost, this price on a miss picks the one with the fewest, as `exact` does.
_MISS_PRICE = 1e-7
_TIE, _NOT_ZERO = 1e-12, 1e-14
# A step's chance times its expected trials. In a long search, what a treatment tells counts for more than its promise.
_MUCH_AT_STAKE = 1.75
# After the shortlist, about this share of the other treatments is tried, less as ρ nears the limit.
_SHARE_TRIED_LATER = 0.5
_recurse = helper(recurse_joint.__wrapped__)  # type: ignore[attr-defined]


class Problem(NamedTuple):
    """A `Search` without its belief. `rises` are the levels' values above the lowest, and at most 1."""

    allowed: Flags
    costs: Floats
    rises: Floats
    ceilings: Ints
    open_levels: int


class Room(NamedTuple):
    """Working memory for a mixture of C classes, which a table merges into G.

    `gains` (k, C) are the open treatments' expected rises. `factors` (shortlist, levels, G) build a table. `low` and
    `high` are the halves of a table, and `places` (2, ·) the states of their rows. `table` holds the mass, the mass
    with nothing better, and the value. `prices` and `merits` are by place in the `shortlist`, which ends at −1.
    """

    gains: Floats
    vectors: Floats
    factors: Floats
    low: Floats
    high: Floats
    places: Ints
    table: Floats
    shortlist: Ints
    is_open: Flags
    prices: Floats
    merits: Floats
    no_extras: Floats


@helper
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@helper
def _set(target: Floats, source: Floats, factor: float) -> None:
    for place in range(len(target)):
        target[place] = source[place] * factor


@helper
def _multiply(target: Floats, one: Floats, other: Floats) -> None:
    for place in range(len(target)):
        target[place] = one[place] * other[place]


@helper
def _scale(target: Floats, factors: Floats) -> None:
    for place in range(len(target)):
        target[place] *= factors[place]


@helper
def _add(target: Floats, source: Floats, factor: float) -> None:
    for place in range(len(target)):
        target[place] += source[place] * factor


@helper
def _at_most(target: Floats, optimistic: Floats, treatment: int, ceiling: int) -> None:
    _set(target, optimistic[treatment, 0], 1.0)
    for level in range(1, ceiling + 1):
        _add(target, optimistic[treatment, level], 1.0)


@helper
def _nothing_better(
    target: Floats, spare: Floats, weights: Floats, optimistic: Floats, among: Flags, ceiling: int
) -> None:
    """Each class's weight, times the chance that none of these treatments tops the ceiling."""
    _set(target, weights, 1.0)
    for treatment in range(len(among)):
        if among[treatment]:
            _at_most(spare, optimistic, treatment, ceiling)
            _scale(target, spare)


@helper
def _condition(target: Floats, weights: Floats, chances: Floats) -> None:
    _multiply(target, weights, chances)
    factor = 1 / _dot(weights, chances)
    for place in range(len(target)):
        target[place] *= factor


@helper
def _open(room: Room, problem: Problem, history: Histories) -> int:
    """Mark the open treatments. Returns the best level so far."""
    best = -1
    for treatment in range(len(history)):
        room.is_open[treatment] = problem.allowed[treatment] and history[treatment] < 0
        if problem.allowed[treatment]:
            best = max(best, history[treatment])
    return best


@helper
def _shortlist(room: Room, problem: Problem, weights: Floats, components: Floats, best: int, size: int) -> int:
    """Greedy's first choice, and then those with the most promise summed along its path. They are no longer open."""
    gains, unhelped, merits, is_open = room.gains, room.vectors[0], room.merits, room.is_open
    top = components.shape[1] - 1
    for treatment in range(len(is_open)):
        merits[treatment] = 0.0
        if is_open[treatment]:
            _set(gains[treatment], components[treatment, top], problem.rises[top])
            for level in range(max(best + 1, 1), top):
                _add(gains[treatment], components[treatment, level], problem.rises[level])
    _set(unhelped, weights, 1.0)
    for count in range(size):
        chosen = -1
        for treatment in range(len(is_open)):
            if is_open[treatment]:
                merits[treatment] += _dot(unhelped, gains[treatment]) / problem.costs[treatment]
                if chosen < 0 or merits[treatment] * (1 - 1e-10) > merits[chosen]:
                    chosen = treatment
        if chosen < 0:
            return count
        room.shortlist[count], room.shortlist[count + 1], room.prices[count] = chosen, -1, problem.costs[chosen]
        is_open[chosen], gain = False, gains[chosen]
        for place in range(len(unhelped)):
            unhelped[place] *= 1 - gain[place]
    return size


@helper
def _half(rows: Floats, places: Ints, factors: Floats, span: tuple[int, int, int, int]) -> int:
    """Extend the first row over part of the shortlist."""
    start, stop, radix, digits = span
    count, stride, places[0] = 1, 1, 0
    for position in range(stop):
        if position >= start:
            for digit in range(1, digits):
                for row in range(count):
                    _multiply(rows[digit * count + row], rows[row], factors[position, digit - 1])
                    places[digit * count + row] = places[row] + digit * stride
            count *= digits
        stride *= radix
    return count


@helper
def _products(target: Floats, room: Room, lows: int, highs: int) -> None:
    """Every low row with every high one, three by three so that the sums stay in registers."""
    low, high, low_places, high_places = room.low, room.high, room.places[0], room.places[1]
    for i in range(0, lows, 3):
        i1, i2 = min(i + 1, lows - 1), min(i + 2, lows - 1)
        for j in range(0, highs, 3):
            j1, j2 = min(j + 1, highs - 1), min(j + 2, highs - 1)
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for c in range(low.shape[1]):
                a0, a1, a2, b0, b1, b2 = low[i, c], low[i1, c], low[i2, c], high[j, c], high[j1, c], high[j2, c]
                s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            for row, first, second, third in ((i, s00, s01, s02), (i1, s10, s11, s12), (i2, s20, s21, s22)):
                target[low_places[row] + high_places[j]] = first
                target[low_places[row] + high_places[j1]] = second
                target[low_places[row] + high_places[j2]] = third


@helper
def _sum_by(target: Floats, groups: Ints, values: Floats) -> None:
    """Without groups, each class is its own."""
    for place in range(len(target)):
        target[place] = 0.0 if len(groups) else values[place]
    for place in range(len(groups)):
        target[np.uint64(groups[place])] += values[place]


@helper
def _factors(
    room: Room, weights: Floats, model: tuple[Floats, Floats, Ints], size: int, digits: int, ceiling: int
) -> None:
    """The first high row, and what each result multiplies it by: for a group, its classes' mean.

    Unless the `ceiling` is −1, the rows hold the mass with nothing untried above it.
    """
    (components, optimistic, groups), first, own = model, room.vectors[0], room.vectors[1]
    if ceiling < 0:
        _set(first, weights, 1.0)
    else:
        _nothing_better(first, own, weights, optimistic, room.is_open, ceiling)
    for position in range(size):
        at_most = room.gains[position]
        if ceiling >= 0:
            _at_most(at_most, optimistic, room.shortlist[position], ceiling)
        for place in range(len(first)):
            at_most[place] = at_most[place] + _NOT_ZERO if ceiling >= 0 else 1.0
            first[place] *= at_most[place]
    _sum_by(room.high[0], groups, first)
    for position in range(size):
        at_most = room.gains[position]
        for level in range(digits - 1):
            factors, chances = room.factors[position, level], components[room.shortlist[position], level]
            ratios = own if len(groups) else factors
            for place in range(len(ratios)):
                ratios[place] = chances[place] / at_most[place] if ceiling >= 0 else chances[place]
            if len(groups):
                _scale(ratios, first)
                _sum_by(factors, groups, ratios)
                for place in range(len(factors)):
                    factors[place] /= room.high[0, place] + 1e-300


@helper
def _completed_sums(sums: Floats, mass: Floats, radix: int, size: int) -> None:
    """As in `Mixture`: the mass of each state's completions in which every treatment has a digit."""
    states, stride = radix**size, 1
    _set(sums[:states], mass, 1.0)
    for _ in range(size):
        for block in range(0, states, stride * radix):
            for state in range(block, block + stride):
                sums[state] = 0.0
                for digit in range(1, radix):
                    sums[state] += sums[state + digit * stride]
        stride *= radix


@helper
def _tabulate(
    room: Room, problem: Problem, weights: Floats, model: tuple[Floats, Floats, Ints], best: int, size: int
) -> None:
    """As `Mixture` does, over the shortlist. The treatments that are still open count in ρ."""
    radix = problem.open_levels + 1
    for level in range(problem.open_levels, max(best, 0) - 1, -1):
        is_mass, digits = level == problem.open_levels, min(level + 2, radix)
        is_certain = model[0].ctypes.data == model[1].ctypes.data and not len(model[2])
        if level == problem.ceilings[level] == radix - 2 and is_certain and not room.is_open.any():
            _completed_sums(room.table[1], room.table[0], radix, size)
            continue
        _factors(room, weights, model, size, digits, -1 if is_mass else problem.ceilings[level])
        for place in range(room.low.shape[1]):
            room.low[0, place] = 1.0
        highs = _half(room.high, room.places[1], room.factors, (0, size // 2, radix, digits))
        lows = _half(room.low, room.places[0], room.factors, (size // 2, size, radix, digits))
        _products(room.table[0 if is_mass else 1], room, lows, highs)


@helper
def _solve(room: Room, problem: Problem, size: int, limit: float) -> int:
    """Leaves each shortlisted treatment's expected cost in `merits`, by its place. Returns the best treatment."""
    mass, nothing_better, radix = room.table[0], room.table[1], problem.open_levels + 1
    others, later_cost, cheapest, states = 0, 0.0, np.inf, 1
    for treatment in range(len(room.is_open)):
        cheapest = min(cheapest, problem.costs[treatment])
        if room.is_open[treatment]:
            others, later_cost = others + 1, later_cost + problem.costs[treatment]
    for _ in range(size):
        states *= radix
    value = room.table[2][:states]
    for state in range(states):
        better = max(mass[state] - nothing_better[state], 0.0)
        value[state] = _MISS_PRICE * cheapest * better if better <= limit * mass[state] else np.inf
    value[0] = np.inf

    # The states in which the whole shortlist has been tried, in order.
    digits, state = room.places[0], (states - 1) // (radix - 1)
    for position in range(size + 1):
        digits[position] = 1
    while state < states:
        if value[state] == np.inf:
            share = _SHARE_TRIED_LATER * (1 - limit * mass[state] / (mass[state] - nothing_better[state]))
            value[state] = mass[state] * later_cost / max(others, 1) * (1 + (others - 1) * share)
        position, stride = 0, 1
        while position < size and digits[position] == radix - 1:
            digits[position], state = 1, state - (radix - 2) * stride
            position, stride = position + 1, stride * radix
        digits[position], state = digits[position] + 1, state + stride

    _recurse(value, mass, room.prices[:size], room.no_extras, radix, digits)
    chosen, stride = -1, 1
    for position in range(size):
        room.merits[position] = room.prices[position] * mass[0]
        for digit in range(1, radix):
            room.merits[position] += value[digit * stride]
        if chosen < 0 and room.merits[position] <= value[0] * (1 + _TIE):
            chosen = position
        stride *= radix
    return int(room.shortlist[max(chosen, 0)])


@kernel
def follow(
    problem: Problem,
    weights: Floats,
    components: Floats,
    optimistic: Floats,
    groups: Ints,
    root: Histories,
    limits: Floats,
    sizes: Ints,
    longer: Ints,
    outcomes: Histories,
    choices: NDArray[np.int16],
    chances: Floats,
    room: Room,
) -> None:
    """Follow several policies, each a limit on ρ and a size of shortlist, from the root through rows of outcomes.

    `choices` (policies, rows, steps) gets the treatments, for as many steps as it has, and `chances` (policies, rows)
    ρ at each stop. A search is a policy and a row. Those with the same results so far share their work, depth first.
    The policies come in order of size. A step with much at stake gets a second turn, at the `longer` size.
    The tables merge the classes of each of the `groups` (C,), if any are given.
    """
    treatments, levels, rows, steps = len(root), components.shape[1], len(outcomes), choices.shape[2]
    searches, keys, spare = np.arange(len(limits) * rows), np.arange(len(limits) * rows), np.arange(len(limits) * rows)
    posteriors, history = np.empty((steps + 1, len(weights))), np.empty(treatments, np.int8)
    chosen, wanted, path = (
        np.empty(len(limits), np.int64),
        np.empty(len(limits), np.int64),
        np.empty(steps + 1, np.int64),
    )
    # A frame holds a run of searches, their depth, and the treatment and level that led there.
    frames, waiting = np.zeros((len(searches) + 1, 4), np.int64), 1
    frames[0, 1], reach, model = len(searches), np.ones(steps + 1), (components, optimistic, groups)
    _set(posteriors[0], weights, 1 / weights.sum())
    for treatment in range(treatments):
        if root[treatment] >= 0:
            reach[0] *= _dot(posteriors[0], components[treatment, root[treatment]])
            _set(room.vectors[0], posteriors[0], 1.0)
            _condition(posteriors[0], room.vectors[0], components[treatment, root[treatment]])

    while waiting:
        waiting -= 1
        start, stop, depth = frames[waiting, 0], frames[waiting, 1], frames[waiting, 2]
        path[depth], posterior, chance = frames[waiting, 3], posteriors[depth], 1.0
        for treatment in range(treatments):
            history[treatment] = root[treatment]
        for step in range(1, depth + 1):
            history[path[step] // levels] = path[step] % levels
        if depth:
            result = components[path[depth] // levels, path[depth] % levels]
            reach[depth] = reach[depth - 1] * _dot(posteriors[depth - 1], result)
            _condition(posterior, posteriors[depth - 1], result)
        best = _open(room, problem, history)
        if best >= 0:
            _nothing_better(
                room.vectors[0], room.vectors[1], posterior, optimistic, room.is_open, problem.ceilings[best]
            )
            chance = max(1 - room.vectors[0].sum(), 0.0) if room.is_open.any() else 0.0

        for policy in range(len(limits)):
            wanted[policy] = 0
        for place in range(start, stop):
            policy = searches[place] // rows
            wanted[policy] = 0 if best >= 0 and chance <= limits[policy] else sizes[policy]
        size, count, going = 0, 0, start
        for turn in range(2 * len(limits)):
            policy = turn % len(limits)
            if turn < len(limits):
                chosen[policy] = -1
            if not wanted[policy]:
                continue
            if wanted[policy] != size:
                _open(room, problem, history)
                size, count = wanted[policy], _shortlist(room, problem, posterior, components, best, wanted[policy])
                if count > 1:
                    _tabulate(room, problem, posterior, model, best, count)
            chosen[policy] = _solve(room, problem, count, limits[policy]) if count > 1 else room.shortlist[0]
            at_stake = reach[depth] * room.table[2, 0] / problem.costs[chosen[policy]] if count > 1 else 0.0
            lengthens = at_stake > _MUCH_AT_STAKE and size < longer[policy] and room.is_open.any()
            wanted[policy] = longer[policy] if lengthens else 0

        for place in range(start, stop):
            search = searches[place]
            policy, row = search // rows, search % rows
            if chosen[policy] < 0:
                chances[policy, row] = chance
                continue
            choices[policy, row, depth], level = chosen[policy], outcomes[row, chosen[policy]]
            if level < problem.open_levels and depth + 1 < steps + (steps == treatments):
                searches[going], keys[going], going = search, chosen[policy] * levels + level, going + 1

        # Each pass moves the searches with the first one's result to the front, and keeps the order on both sides.
        while start < going:
            key, same, other = keys[start], start, 0
            for place in range(start, going):
                if keys[place] == key:
                    searches[same], same = searches[place], same + 1
                else:
                    spare[other], keys[start + other] = searches[place], keys[place]
                    other += 1
            for place in range(other - 1, -1, -1):
                searches[same + place], keys[same + place] = spare[place], keys[start + place]
            frames[waiting, 0], frames[waiting, 1], frames[waiting, 2], frames[waiting, 3] = start, same, depth + 1, key
            waiting, start = waiting + 1, same
