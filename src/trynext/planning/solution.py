"""The optimal plan over one table of histories.

The recursion solves the whole table for single treatments at fixed prices, with no cap. Where that is the problem, its
values are exact. Otherwise it is given prices and stops that no real plan can beat, so its values are lower bounds.
Either way, `descent` then finds the choices, only for the histories that are asked for and those that can follow them.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.lattice import StateTable
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Flags, Floats, Ints
from trynext.planning.descent import Menu, Model, Objective, Settled, settle
from trynext.planning.plan import STOP
from trynext.planning.recursion import fill_bounds, fill_stop_losses, recurse_joint, recurse_stepwise
from trynext.planning.search import TOLERANCE, Search
from trynext.planning.totals import BEST, COST, CUT, USE

_FIRST_SLOTS = 256


def _twins(search: Search, free: Ints) -> Ints:
    """For each free treatment, the earlier ones that are just like it, as bits. Their orders all tie."""
    belief, twins = search.belief, np.zeros(len(free), np.int64)
    # A fitted model has none, which one figure shows.
    if not isinstance(belief, Mixture) or len(set(belief.components[free, 0, 0].tolist())) == len(free):
        return twins
    traits = [belief.components, belief.optimistic, search.actions.costs, search.groups.T]
    traits += [] if search.result_costs is None else [search.result_costs.by_outcome]
    seen: dict[bytes, int] = {}
    for place, treatment in enumerate(free):
        key = b"".join(trait[treatment].tobytes() for trait in traits)
        twins[place] = seen.get(key, 0)
        seen[key] = int(twins[place]) | 1 << place
    return twins


class Solution:
    """`weights` turn totals into the loss, and `limit` is the largest ρ at which a stop is allowed."""

    def __init__(self, table: StateTable, search: Search, weights: Floats, limit: float) -> None:
        lattice, actions, values = table.lattice, search.actions, search.values
        self.table = table
        is_free = search.open(lattice.root)
        self._actions = np.flatnonzero(actions.within(is_free))
        self._layers = min(search.cap, len(lattice.free)) + 2 if search.cap < len(search.allowed) else 1

        parts, groups = (np.cumsum(is_free) - 1)[actions.parts[self._actions]], search.unused(lattice.root[None])[0]
        reserving = search.reserving[:, self._actions] & groups[:, None]
        costs, extras = actions.costs, np.empty((0, lattice.radix))
        if search.result_costs is not None:
            by_digit = np.roll(search.result_costs.by_outcome, 1, axis=1)[:, np.arange(lattice.radix) % len(values)]
            costs, extras = actions.sums(by_digit[:, 0]), (by_digit - by_digit[:, :1])[lattice.free]
        self._menu = Menu(
            parts,
            actions.sizes[self._actions],
            costs[self._actions],
            np.ascontiguousarray(extras),
            np.bitwise_or.reduce(1 << parts, axis=1),
            (1 << np.arange(len(groups))) @ reserving,
            _twins(search, lattice.free) if len(parts) == len(lattice.free) else np.zeros(len(parts), np.int64),
        )
        cheapest = weights[COST] * (
            self._menu.costs.min() if search.result_costs is None else search.result_costs.by_outcome.min()
        )
        room = np.inf if search.budget is None else search.budget * (1 + TOLERANCE) - search.spent(lattice.root)
        self._objective = Objective(
            weights, weights[BEST] * (values - values[-1]), values, float(cheapest), float(room)
        )
        self._prices = self._least_prices()
        # Only a group with one free treatment has a fixed price. In a larger one, another may have paid already.
        singles = reserving[:, : len(lattice.free)]
        self._alone = singles & (singles.sum(axis=1, keepdims=True) == 1)
        self._may_stop = self._stops(search, limit)
        self._solve()

    def _solve(self) -> None:
        size, columns = self.table.lattice.size, len(self._objective.weights) + 1
        self._value, self._used = np.empty(size), 0
        self.recurse()
        # Zeros that are never written take no memory.
        slots = np.zeros((self._layers, size), np.int32)
        self._settled = Settled(slots, np.empty(_FIRST_SLOTS, np.int64), np.empty((_FIRST_SLOTS, columns)))

    def by_prices(self, left: int) -> Callable[[Floats], Floats]:
        """The totals at the root for any other weights of the groups' use. It keeps little of the table."""
        lean, table = copy(self), self.table
        del lean._value, lean._settled
        if table.lattice.radix == len(self._objective.values):
            lean.table = replace(table, weights=np.empty(0), components=np.empty((0, 0, 0)))

        def totals(of_use: Floats) -> Floats:
            own = copy(lean)
            own._objective = lean._objective._replace(weights=np.append(lean._objective.weights[:USE], of_use))
            own._solve()
            return np.asarray(own.totals(np.zeros(1, np.int64), left)[0])

        return totals

    def _least_prices(self) -> Floats:
        """The least that each free treatment adds to the cost of any trial."""
        menu, weight, free = self._menu, self._objective.weights[COST], len(self.table.lattice.free)
        prices = weight * menu.costs[:free]
        if len(menu.costs) > free and not menu.extras.size:
            np.minimum.at(prices, menu.parts, (weight * menu.costs / menu.sizes)[:, None])
        return np.asarray(prices)

    def _stops(self, search: Search, limit: float) -> Flags:
        table, lattice, chance = self.table, self.table.lattice, self.table.chance
        if search.rule.bound != "exact":
            upper = search.rule.bound == "upper"
            chance = np.empty(lattice.size)
            fill_bounds(chance, table.mass, table.conditionals, lattice.best, lattice.ceilings, lattice.radix, upper)
            if upper and search.needs_rho:
                np.maximum(chance, table.chance, out=chance)
        may_stop = chance <= limit
        may_stop[0] &= lattice.best[0] != UNTRIED
        return may_stop

    def recurse(self) -> None:
        table, objective = self.table, self._objective
        fill_stop_losses(self._value, self._may_stop, table.mass, table.lattice.best, objective.stop_losses)
        if (self._layers > 1 or objective.room < np.inf) and objective.weights[CUT]:
            cut = objective.weights[CUT] * table.chance * (table.mass if table.mass.size else 1)
            np.minimum(self._value, cut, out=self._value)
        prices, extras = (
            self._prices + objective.weights[USE:] @ self._alone,
            objective.weights[COST] * self._menu.extras,
        )
        if table.mass.size:
            recurse_joint(self._value, table.mass, prices, extras, table.lattice.radix, np.empty(len(prices), np.int64))
        else:
            recurse_stepwise(self._value, table.conditionals, prices, extras)

    def choices(self, states: Ints, left: int) -> Ints:
        slots = self._slots(states, left)
        return np.append(self._actions, STOP)[self._settled.choices[slots]]

    def totals(self, states: Ints, left: int) -> Floats:
        slots = self._slots(states, left)
        return self._settled.totals[slots, :-1]

    def _slots(self, states: Ints, left: int) -> Ints:
        table, lattice, slots = self.table, self.table.lattice, np.zeros(len(states), np.int64)
        arrays = table.mass, table.conditionals, table.weights, table.components, table.chance
        model = Model(*arrays, lattice.best, lattice.strides, lattice.radix, self._value, self._may_stop)
        while True:
            self._used = settle(model, self._menu, self._objective, states, left, self._settled, self._used, slots)
            if slots.all():
                return slots
            known, choices, totals = self._settled
            self._settled = Settled(known, np.tile(choices, 2), np.tile(totals, (2, 1)))
