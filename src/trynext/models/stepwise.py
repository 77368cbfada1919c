"""Beliefs that give only the next outcome, as the paper's models do.

They are not one joint distribution, so each order of the untried treatments gives another ρ. We average uniformly
over the next treatment at every step, and keep the threshold of the starting history.
"""

from collections.abc import Callable

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.lattice import Lattice, StateTable, TableSize, best_levels
from trynext.models.levels import LevelBelief, raised
from trynext.numerics.arrays import Flags, Floats, Histories, Ints
from trynext.runtime.compiled import LateKernel

# States at once, which bounds the memory that `predict` takes.
_BATCH = 4096


class StepwiseBelief(LevelBelief):
    """A subclass needs only `predict`."""

    is_joint = False
    work_per_state = 200
    too_large = (
        "This model needs such a table for the exact chance of better too. Use the model 'latent', fewer treatments "
        "or levels, or the planner 'greedy' with the bound 'upper'."
    )

    def predict_with_rho(self, histories: Histories, allowed: Flags, ceilings: Ints) -> tuple[Floats, Floats]:
        best = best_levels(histories, allowed)
        outcomes = np.full((len(histories), self.treatments, self.levels), 1 / self.levels)
        chance = np.zeros(len(histories))
        searching = np.flatnonzero(best < self.levels - 1)
        for table, rows, states in self.tables(histories[searching], allowed, ceilings, self.levels - 1):
            outcomes[np.ix_(searching[rows], table.lattice.free)] = table.conditionals[states]
            chance[searching[rows]] = table.chance[states]
        if len(searching) < len(histories):
            outcomes[best == self.levels - 1] = self.predict(histories[best == self.levels - 1])
        return outcomes, chance

    def failing_for(self, shares: Floats) -> "Adjusted":
        def adjust(chances: Floats, histories: Histories, treatments: Ints, allowed: Flags) -> tuple[Floats, Floats]:
            failing = raised(chances, shares[treatments], level=0)
            return failing, failing

        return Adjusted(self, adjust)

    def _conditionals(self, lattice: Lattice) -> Floats:
        conditionals = np.empty((lattice.size, len(lattice.free), self.levels))
        for start in range(0, lattice.size, _BATCH):
            states = np.arange(start, min(start + _BATCH, lattice.size))
            conditionals[states] = self.predict(lattice.histories(states))[:, lattice.free]
        return conditionals

    def _ends(self, lattice: Lattice) -> tuple[Floats, Floats]:
        """The conditionals to plan on, and those that give ρ."""
        conditionals = np.ascontiguousarray(self._conditionals(lattice))
        return conditionals, conditionals

    def _lattice(self, root: Histories, allowed: Flags, ceilings: Ints, levels: int) -> Lattice:
        # ρ follows the search past results that end it, as long as they are not better by more than ε.
        return Lattice(root, allowed, ceilings, self.levels - 1)

    def _size(self, lattice: Lattice) -> TableSize:
        per_state = 8 * len(lattice.free) * self.levels + 17
        return TableSize(lattice.size, lattice.size * per_state, lattice.size * self.work_per_state)

    def _tabulate(self, lattice: Lattice) -> StateTable:
        conditionals, optimistic = self._ends(lattice)
        chance = np.where(lattice.best == UNTRIED, 1.0, 0.0)
        _fill_chances(chance, np.empty(lattice.size), optimistic, lattice.best, lattice.ceilings)
        return StateTable(lattice, chance.clip(0, 1), np.empty(0), np.empty(0), np.empty((0, 0, 0)), conditionals)


class Adjusted(StepwiseBelief):
    """`adjust` takes chances (m, n, treatments), their histories and treatments, and those allowed, to two ends."""

    def __init__(self, inner: StepwiseBelief, adjust: Callable[..., tuple[Floats, Floats]]) -> None:
        super().__init__(inner.treatments, inner.levels)
        self._inner, self._adjust = inner, adjust

    def predict(self, histories: Histories) -> Floats:
        return self.both_ends(histories)[0]

    def both_ends(self, histories: Histories) -> list[Floats]:
        chances, every = np.moveaxis(self._inner.predict(histories), -1, 0), np.arange(self.treatments)
        return [np.moveaxis(end, 0, -1) for end in self._adjust(chances, histories, every, every < 0)]

    def _conditionals(self, lattice: Lattice) -> Floats:
        return self._ends(lattice)[0]

    def _ends(self, lattice: Lattice) -> tuple[Floats, Floats]:
        low = np.array(self._inner._conditionals(lattice), order="C")
        high = np.empty_like(low)
        for start in range(0, lattice.size, _BATCH):
            states = np.arange(start, min(start + _BATCH, lattice.size))
            asked = np.moveaxis(low[states], -1, 0), lattice.histories(states), lattice.free, lattice.allowed
            low[states], high[states] = (np.moveaxis(end, 0, -1) for end in self._adjust(*asked))
        return low, high

    def _size(self, lattice: Lattice) -> TableSize:
        size = self._inner._size(lattice)
        return size._replace(bytes=size.bytes + 16 * lattice.size * len(lattice.free) * self.levels)


@LateKernel(steps=lambda chance, above, conditionals, *_: len(chance) * conditionals.shape[2])
def _fill_chances(chance: Floats, above: Floats, conditionals: Floats, best: Histories, ceilings: Ints) -> None:
    states, free, levels = conditionals.shape
    for level in range(levels - 1):
        ceiling = ceilings[level]
        if ceiling == levels - 1:
            break
        for state in range(states - 1, -1, -1):
            if best[state] > ceiling:
                continue
            total, untried, stride = 0.0, 0, 1
            for treatment in range(free):
                if state // stride % levels == 0:
                    untried += 1
                    for outcome in range(levels):
                        later = above[state + (outcome + 1) * stride] if outcome <= ceiling else 1.0
                        total += conditionals[state, treatment, outcome] * later
                stride *= levels
            above[state] = total / untried if untried else 0.0
            if best[state] == level:
                chance[state] = above[state]
