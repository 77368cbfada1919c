"""Every history that can follow a given one, numbered so that dynamic programming runs over flat arrays.

A state has one digit for each free treatment: 0 for untried, and 1 + level otherwise. Only the lowest `levels` levels
get a digit, because a higher result ends the search. Trying a treatment always raises the state's number.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.messages.errors import InputError
from trynext.numerics.arrays import Flags, Floats, Histories, Ints

# Below this, a state's probability has lost its digits, and the state needs a table of its own.
_SMALLEST_MASS = 1e-200
# Any machine has room for the first, and a table above the second is not worth waiting for.
_SMALL_BYTES, _MOST_BYTES = 2**27, 8 * 2**30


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


class TableCache:
    """A belief's last table, which the later steps of a search, and other values of δ, reuse."""

    table: StateTable | None = None

    def cover(
        self, histories: Histories, like: Lattice, tabulate: Callable[[Lattice], StateTable]
    ) -> Iterator[tuple[StateTable, Ints, Ints]]:
        """See `LevelBelief.tables`. The tables' lattices differ from `like` only in their roots."""
        rows = np.arange(len(histories))
        while rows.size:
            own = histories[rows]
            for attempt in range(3):
                if self.table and _is_like(self.table.lattice, like) and (states := self.table.locate(own))[0] >= 0:
                    break
                self.table = None  # two large tables must not coexist
                self.table = tabulate(replace(like, root=own[0] if attempt else _shared_results(own, like.allowed)))
            assert self.table
            yield self.table, rows[states >= 0], states[states >= 0]
            rows = rows[states < 0]


def _shared_results(histories: Histories, allowed: Flags) -> Histories:
    """The latest history from which the first one, and as many others as possible, can be reached."""
    first = histories[0]
    reachable = histories[(histories[:, ~allowed] == first[~allowed]).all(axis=1)]
    return np.where((reachable == first).all(axis=0), first, UNTRIED).astype(np.int8)


def _is_like(own: Lattice, like: Lattice) -> bool:
    return bool(
        own.levels == like.levels and (own.allowed == like.allowed).all() and (own.ceilings == like.ceilings).all()
    )


class TableSize(NamedTuple):
    """`work` is the time to build the table, in units of one state of a mixture's table."""

    states: int
    bytes: int
    work: int

    @property
    def has_room(self) -> bool:
        return self.bytes < _SMALL_BYTES or self.bytes <= _memory_limit()

    def require_room(self, remedy: str) -> None:
        """Refuse the table before its memory is taken."""
        if not self.has_room:
            amount = f"{self.bytes / 2**30:,.1f} GB" if self.bytes < 2**50 else "over a million GB"
            raise InputError(
                f"This problem is too large for exact planning: a table of all its histories would take {amount} of "
                f"memory, and the limit here is {_memory_limit() / 2**30:.1f} GB. {remedy}"
            )


def _memory_limit() -> int:
    """At most half of the machine's or the container's memory."""
    limits = [_MOST_BYTES]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2)
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) // 2)
    return min(limits)
