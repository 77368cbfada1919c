"""Every history that can follow a given one, numbered so that dynamic programming runs over flat arrays.

A state has one digit for each free treatment: 0 for untried, and 1 + level otherwise. Only the lowest `levels` levels
get a digit, because a higher result ends the search. Trying a treatment always raises the state's number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Flags, Floats, Histories, Ints

# Below this, a state's probability has lost its digits, and the state needs a table of its own.
_SMALLEST_MASS = 1e-200


def best_levels(histories: Histories, allowed: Flags) -> Ints:
    """The best level found by an allowed treatment, or UNTRIED."""
    return histories.max(axis=-1, where=allowed, initial=UNTRIED).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Lattice:
    """`ceilings[level]` is the highest level that does not count as better than `level`."""

    root: Histories
    allowed: Flags
    ceilings: Ints
    levels: int

    @cached_property
    def free(self) -> Ints:
        return np.flatnonzero(self.allowed & (self.root == UNTRIED))

    @property
    def radix(self) -> int:
        return self.levels + 1

    @property
    def size(self) -> int:
        return int(self.radix ** len(self.free))

    @cached_property
    def strides(self) -> Ints:
        return self.radix ** np.arange(len(self.free), dtype=np.int64)

    @cached_property
    def best(self) -> Histories:
        """The best level in each state."""
        best = best_levels(self.root[None], self.allowed).astype(np.int8)
        for _ in self.free:
            best = np.maximum.outer(np.arange(UNTRIED, self.levels, dtype=np.int8), best).ravel()
        return best

    def histories(self, states: Ints) -> Histories:
        histories = np.tile(self.root, (len(states), 1))
        histories[:, self.free] = states[:, None] // self.strides % self.radix - 1
        return histories

    def locate(self, histories: Histories) -> Ints:
        """Each history's state, or -1 if it lies outside."""
        free_part = histories[:, self.free]
        differs = histories != self.root
        differs[:, self.free] = free_part >= self.levels
        return np.where(differs.any(axis=1), -1, (free_part + 1) @ self.strides)


@dataclass(frozen=True, eq=False)
class StateTable:
    """A model's probabilities over a lattice of N states with u free treatments and m levels.

    `chance` (N,) is the exact ρ. A joint model fills `mass` (N,) with P(state | root), and `weights` (C,) and
    `components` (u, m, C) with its mixture at the root. Any other fills `conditionals` (N, u, m) with
    P(outcome | state, treatment). The arrays that a model does not fill are empty.
    """

    lattice: Lattice
    chance: Floats
    mass: Floats
    weights: Floats
    components: Floats
    conditionals: Floats

    @property
    def nbytes(self) -> int:
        return self.chance.nbytes + self.mass.nbytes + self.conditionals.nbytes

    def locate(self, histories: Histories) -> Ints:
        states = self.lattice.locate(histories)
        return np.where(self.mass[states] < _SMALLEST_MASS, -1, states) if self.mass.size else states
