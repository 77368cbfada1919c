"""What planners ask of a model, once a subject's covariates are fixed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.lattice import Lattice, StateTable
from trynext.models.table_cache import TableCache
from trynext.models.table_size import TableSize
from trynext.numerics.arrays import Flags, Floats, Histories, Ints

# What the exact planner keeps for each state beside the model's table, with room for ties.
_PLAN_BYTES_PER_STATE = 24


class Belief(ABC):
    """The distribution of one subject's outcomes, for k treatments and m levels."""

    # A joint distribution gives the exact ρ without a table of all histories.
    is_joint = True
    too_large = "Use the planner 'lookahead' or 'auto', or fewer treatments or levels."

    def __init__(self, treatments: int, levels: int) -> None:
        self.treatments = treatments
        self.levels = levels
        self._cache = TableCache()
        # A cautious belief is for planning. This is the model's own estimate, which advice shows.
        self.estimate: Belief | None = None

    @abstractmethod
    def predict(self, histories: Histories) -> Floats:
        """P(outcome | history, treatment) as (n, k, m). Entries for tried treatments mean nothing."""

    @abstractmethod
    def forecast(self, histories: Histories, allowed: Flags, ceilings: Ints) -> tuple[Floats, Floats]:
        """`predict`, and the exact chance (n,) that an untried, allowed treatment tops the best level's ceiling."""

    @abstractmethod
    def _tabulate(self, lattice: Lattice) -> StateTable: ...

    @abstractmethod
    def _size(self, lattice: Lattice) -> TableSize: ...

    def _lattice(self, root: Histories, allowed: Flags, ceilings: Ints, levels: int) -> Lattice:
        return Lattice(root, allowed, ceilings, levels)

    @property
    def nbytes(self) -> int:
        """The memory held by the table that is kept for reuse."""
        return self._cache.table.nbytes if self._cache.table else 0

    def table_size(self, root: Histories, allowed: Flags, ceilings: Ints, levels: int) -> TableSize:
        """What it takes to tabulate and solve all histories after `root` that stay in the lowest `levels` levels."""
        size = self._size(self._lattice(root, allowed, ceilings, levels))
        return size._replace(bytes=size.bytes + size.states * _PLAN_BYTES_PER_STATE)

    def tables(
        self, histories: Histories, allowed: Flags, ceilings: Ints, levels: int
    ) -> Iterator[tuple[StateTable, Ints, Ints]]:
        """Cover the histories with as few tables as possible. Yields a table, row numbers, and those rows' states.

        No history may hold a result of an allowed treatment beyond the lowest `levels` levels.
        """
        like = self._lattice(np.full(self.treatments, UNTRIED, np.int8), allowed, ceilings, levels)
        return self._cache.cover(histories, like, self._tabulate_if_room)

    def _tabulate_if_room(self, lattice: Lattice) -> StateTable:
        self.table_size(lattice.root, lattice.allowed, lattice.ceilings, lattice.levels).require_room(self.too_large)
        return self._tabulate(lattice)
