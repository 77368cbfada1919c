"""Finding the best action in each state, depth first, by branch and bound.

A state is settled once every action is either followed to the end or ruled out. An action is ruled out if its price,
with the losses of the settled states after it and the lower bounds of the others, is more than the best loss so far.
The action with the lowest bound goes first, so with exact bounds only the ties are followed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.numerics.arrays import Flags, Floats, Histories, Ints
from trynext.planning.plan import STOP
from trynext.planning.search import TOLERANCE
from trynext.planning.totals import BEST, COST, CUT, DRUGS, MISS, NEGLIGIBLE, TRIALS, USE
from trynext.runtime.compiled import LateKernel

# The columns of a frame on the stack. `_TRIED` and `_PAID` are sets of free treatments and of reserved groups, as bits.
_STATE, _LEFT, _TRIED, _PAID, _SEED, _CURSOR, _CHOICE = range(7)
# Before the cursor reaches the first action, the frame is new, and then at the action with the lowest bound.
_NEW, _AT_SEED = -2, -1


class Model(NamedTuple):
    """The arrays of a `StateTable` and its lattice, with the recursion's `value` and the states that may stop."""

    mass: Floats
    conditionals: Floats
    weights: Floats
    components: Floats
    chance: Floats
    best: Histories
    strides: Ints
    radix: int
    value: Floats
    may_stop: Flags


class Menu(NamedTuple):
    """The actions of the free treatments, which come first. `needs` and `groups` are sets of those, and of groups.

    Where costs depend on the result, `costs` are those at the top level. Each digit adds its `extras` (free, radix).
    An action waits for its `twins`: the earlier treatments that are just like it, and would win the tie.
    """

    parts: Ints
    sizes: Ints
    costs: Floats
    extras: Floats
    needs: Ints
    groups: Ints
    twins: Ints


class Objective(NamedTuple):
    """The `weights` of the totals, the loss of a stop at each level, and the levels' values.

    No trial's price is under `cheapest`. `room` is what is left of the budget at the table's root.
    """

    weights: Floats
    stop_losses: Floats
    values: Floats
    cheapest: float
    room: float


class Settled(NamedTuple):
    """`slots` (layers, states) is 0 until a state is settled. Each slot has a choice, and totals that end in the loss.

    Layer 0 is for states in which the cap cannot bind, and layer t + 1 for those with t trials left.
    """

    slots: NDArray[np.int32]
    choices: Ints
    totals: Floats


def _layer(settled: Settled, left: int, untried: int) -> int:
    return 0 if left >= untried or len(settled.slots) == 1 else min(left + 1, len(settled.slots) - 1)


def _is_open(menu: Menu, action: int, tried: int) -> bool:
    return not (menu.needs[action] & tried or menu.twins[action] & ~tried)


def _add_stop(totals: Floats, share: float, model: Model, objective: Objective, state: int) -> None:
    level, cut = model.best[state], 0.0 if model.may_stop[state] else model.chance[state]
    totals[MISS] += share * model.chance[state]
    totals[BEST] += share * objective.values[level]
    totals[CUT] += share * cut
    totals[-1] += share * (objective.stop_losses[level] + objective.weights[CUT] * cut)


def _ending_value(model: Model, menu: Menu, values: Floats, state: int, action: int, chance: float) -> float:
    """The action's best value times its chance, over the results that have no digit. They have this `chance` in all."""
    radix, top = model.radix, len(values) - 1
    total = chance * values[top]
    for component in range(len(model.weights) if radix <= top else 0):
        weight = model.weights[component] / model.mass[state]
        for other in range(len(model.strides)):
            digit = state // model.strides[other] % radix
            weight *= model.components[other, digit - 1, component] if digit else 1.0
        going = 0.0
        for level in range(radix - 2, top):
            at_most = weight
            for place in range(menu.sizes[action]):
                own = 0.0
                for lower in range(level + 1):
                    own += model.components[menu.parts[action, place], lower, component]
                at_most *= own
            if level == radix - 2:
                going = at_most
            total -= (at_most - going) * (values[level + 1] - values[level])
    return total


def _expected_cost(model: Model, menu: Menu, state: int, action: int) -> float:
    cost = menu.costs[action]
    for place in range(menu.sizes[action] if menu.extras.size else 0):
        part = menu.parts[action, place]
        for digit in range(1, model.radix):
            if model.mass.size:
                cost += menu.extras[part, digit] * model.mass[state + digit * model.strides[part]] / model.mass[state]
            else:
                cost += menu.extras[part, digit] * model.conditionals[state, part, digit - 1]
    return float(cost)


def _weigh(
    totals: Floats,
    model: Model,
    menu: Menu,
    objective: Objective,
    settled: Settled,
    frame: Ints,
    action: int,
    untried: int,
) -> tuple[int, float]:
    """Fill in the action's totals. Returns an unsettled state after it or -1, and the chance that it ends the search.

    While there is such a state, the loss is a lower bound and the other totals are partial.
    """
    state, left, size, digits = frame[_STATE], frame[_LEFT] - 1, menu.sizes[action], model.radix - 1
    layer, is_joint = _layer(settled, left, untried - size), model.mass.size > 0
    for column in range(len(totals)):
        totals[column] = 0.0
    totals[COST], totals[TRIALS], totals[DRUGS] = _expected_cost(model, menu, state, action), 1.0, size
    totals[-1] = objective.weights[COST] * totals[COST]
    for column in range(USE, len(totals) - 1):
        if (menu.groups[action] & ~frame[_PAID]) >> (column - USE) & 1:
            totals[column] = 1.0
            totals[-1] += objective.weights[column]

    results, waiting, ending = 1, -1, 1.0
    for _ in range(size):
        results *= digits
    for result in range(results):
        child, rest = state, result
        for place in range(size):
            child += (rest % digits + 1) * model.strides[menu.parts[action, place]]
            rest //= digits
        share = model.mass[child] / model.mass[state] if is_joint else model.conditionals[state, action, result]
        ending -= share
        if not share > NEGLIGIBLE:
            continue
        if left <= 0 or (model.may_stop[child] and objective.stop_losses[model.best[child]] == 0):
            _add_stop(totals, share, model, objective, child)
        elif settled.slots[layer, child]:
            slot = settled.slots[layer, child]
            for column in range(len(totals)):
                totals[column] += share * settled.totals[slot, column]
        else:
            bound = model.value[child] / model.mass[child] if is_joint else model.value[child]
            if not model.may_stop[child] and objective.room == np.inf:
                bound = max(bound, objective.cheapest)
            totals[-1] += share * bound
            waiting = child if waiting < 0 else waiting
    return waiting, ending


def _wins_tie(trial: Floats, held: Floats, values: Floats, combines: bool, is_earlier: bool) -> bool:
    if combines and abs(trial[DRUGS] - held[DRUGS]) > TOLERANCE:
        return bool(trial[DRUGS] < held[DRUGS])
    if abs(trial[MISS] - held[MISS]) > TOLERANCE:
        return bool(trial[MISS] < held[MISS])
    if abs(trial[BEST] - held[BEST]) > TOLERANCE * (values[-1] - values[0]):
        return bool(trial[BEST] > held[BEST])
    return is_earlier


def _steps(
    model: Model, menu: Menu, objective: Objective, states: Ints, left: int, settled: Settled, *_: object
) -> int:
    """With exact bounds, few states are visited."""
    is_bounded = len(menu.costs) > len(model.strides) or len(settled.slots) > 1 or len(objective.weights) > USE
    is_bounded |= objective.room < np.inf
    return len(states) + (len(model.value) * len(menu.costs) if is_bounded else len(model.value) // 4)


@LateKernel(steps=_steps, helpers=[_layer, _is_open, _add_stop, _ending_value, _expected_cost, _weigh, _wins_tie])
def settle(
    model: Model, menu: Menu, objective: Objective, starts: Ints, left: int, settled: Settled, used: int, found: Ints
) -> int:
    """Put each start's slot in `found`, until the slots run out. Returns the new number of slots `used`."""
    free, columns, values = len(model.strides), settled.totals.shape[1], objective.values
    frames, held, trial = np.empty((free + 2, 7), np.int64), np.empty((free + 2, columns)), np.empty(columns)

    for place in range(len(starts)):
        frames[0, _STATE], frames[0, _LEFT], frames[0, _CURSOR], depth = starts[place], left, _NEW, 0
        while depth >= 0:
            frame, own = frames[depth], held[depth]
            state, untried, room = frame[_STATE], 0, objective.room
            frame[_TRIED], frame[_PAID] = 0, 0
            for treatment in range(free):
                digit = state // model.strides[treatment] % model.radix
                if digit:
                    room -= menu.costs[treatment] + (menu.extras[treatment, digit] if menu.extras.size else 0.0)
                    frame[_TRIED] |= menu.needs[treatment]
                    frame[_PAID] |= menu.groups[treatment]
                else:
                    untried += 1
            layer, least_cost = _layer(settled, frame[_LEFT], untried), np.inf
            for treatment in range(free if room < np.inf else 0):
                if not menu.needs[treatment] & frame[_TRIED]:
                    least_cost = min(least_cost, _expected_cost(model, menu, state, treatment))
            if model.best[state] < 0 and room < least_cost:
                room = least_cost * (1 + TOLERANCE)

            if frame[_CURSOR] == _NEW and not settled.slots[layer, state]:
                for column in range(columns):
                    own[column] = 0.0
                _add_stop(own, 1.0, model, objective, state)
                own[-1] = own[-1] if model.may_stop[state] or frame[_LEFT] <= 0 or room < least_cost else np.inf
                frame[_CHOICE], frame[_SEED], lowest = STOP, -1, own[-1]
                for action in range(len(menu.costs) if frame[_LEFT] > 0 and lowest > 0 else 0):
                    if _is_open(menu, action, frame[_TRIED]):
                        _weigh(trial, model, menu, objective, settled, frame, action, untried)
                        if trial[-1] < lowest and trial[COST] <= room:
                            frame[_SEED], lowest = action, trial[-1]
                frame[_CURSOR] = _AT_SEED if frame[_SEED] >= 0 else len(menu.costs)

            waiting = -1
            while waiting < 0 and _NEW < frame[_CURSOR] < len(menu.costs):
                action = frame[_SEED] if frame[_CURSOR] == _AT_SEED else frame[_CURSOR]
                if frame[_CURSOR] != frame[_SEED] and _is_open(menu, action, frame[_TRIED]):
                    child, ending = _weigh(trial, model, menu, objective, settled, frame, action, untried)
                    slack = TOLERANCE * trial[-1] + 1e-13 * objective.stop_losses[0]
                    is_better = trial[-1] < own[-1] - slack
                    is_tied = trial[-1] <= own[-1] + slack and frame[_CHOICE] != STOP
                    if (is_better or is_tied) and trial[COST] <= room:
                        waiting = child
                        if child < 0:
                            trial[BEST] += _ending_value(model, menu, values, state, action, ending)
                            combines = menu.parts.shape[1] > 1
                            if is_better or _wins_tie(trial, own, values, combines, action < frame[_CHOICE]):
                                frame[_CHOICE] = action
                                for column in range(columns):
                                    own[column] = trial[column]
                frame[_CURSOR] += waiting < 0
            if waiting >= 0:
                depth += 1
                frames[depth, _STATE], frames[depth, _LEFT], frames[depth, _CURSOR] = waiting, frame[_LEFT] - 1, _NEW
                continue

            if not settled.slots[layer, state]:
                if used + 1 >= len(settled.choices):
                    return used
                used += 1
                settled.slots[layer, state], settled.choices[used] = used, frame[_CHOICE]
                for column in range(columns):
                    settled.totals[used, column] = own[column]
            if depth == 0:
                found[place] = settled.slots[layer, state]
            depth -= 1
    return used
