"""Keeping a belief's last table, so that the later steps of a search, and other values of δ, reuse it."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.lattice import Lattice, StateTable
from trynext.numerics.arrays import Flags, Histories, Ints


class TableCache:
    table: StateTable | None = None

    def cover(
        self, histories: Histories, like: Lattice, tabulate: Callable[[Lattice], StateTable]
    ) -> Iterator[tuple[StateTable, Ints, Ints]]:
        """See `Belief.tables`. The tables' lattices differ from `like` only in their roots."""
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
