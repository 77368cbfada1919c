"""A search, in the form that the kernels take."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.arrays import Floats, Histories, Ints
from trynext.models.mixture import Mixture
from trynext.planning.plan import STOP
from trynext.planning.search import Search

if TYPE_CHECKING:
    from trynext.planning.horizon.kernels import Room

# A shortlist that leaves out fewer treatments than the last number loses too little to be worth lengthening.
_LONGER_BY, _LONGEST_STATES, _FEWEST_LEFT_OUT = 2, 300_000, 4


def size_within(search: Search, states: int) -> int:
    """The longest shortlist whose table has at most this many states, and at least two."""
    return max(int(np.log(states + 0.5) / np.log(search.open_levels + 1)), 2)


class Followed(NamedTuple):
    """`choices` (policies, rows, steps) are padded with STOP. `chances` (policies, rows) is ρ at each stop."""

    choices: NDArray[np.int16]
    chances: Floats


class Horizon:
    """Policies that differ from a plain search only in their `limits` on ρ and their `sizes` of shortlist.

    A policy that `lengthens` its shortlist has a longer one where much is at stake. A `Horizon` keeps its working
    memory, so it serves one thread.
    """

    def __init__(
        self, search: Search, limits: Sequence[float], sizes: Sequence[int], lengthens: Sequence[bool] = ()
    ) -> None:
        from trynext.planning.horizon.kernels import Problem

        rises = (search.values - search.values[0]) / np.ptp(search.values)
        self._problem = Problem(search.allowed, search.costs, rises, search.ceilings, search.open_levels)
        self._order, self._start = np.lexsort((limits, sizes)), search.start
        self._limits = np.array(limits, np.float64)[self._order]
        self._sizes = np.array(sizes, np.int64).clip(max=search.allowed.sum())[self._order]
        more = _LONGER_BY * np.array(lengthens or [False] * len(sizes))[self._order]
        more *= search.allowed.sum() - self._sizes >= _FEWEST_LEFT_OUT
        longest = min(size_within(search, _LONGEST_STATES), search.allowed.sum())
        self._longer = np.maximum(np.minimum(self._sizes + more, longest), self._sizes)
        self._room: Room | None = None

    def follow(self, beliefs: Iterable[Mixture], outcomes: Iterable[Histories]) -> Followed:
        """Each belief with its own rows of outcomes. The results stand in the same order."""
        parts = [
            self._run(belief, self._start, own, own.shape[1]) for belief, own in zip(beliefs, outcomes, strict=True)
        ]
        back = np.argsort(self._order)
        return Followed(*(np.concatenate(arrays, axis=1)[back] for arrays in zip(*parts, strict=True)))

    def costs_after(self, belief: Mixture, history: Histories) -> tuple[int, Ints, Floats]:
        """The first policy's choice where it goes on, its shortlist, and about what the search costs after each."""
        choice = int(self._run(belief, history, np.zeros((1, len(history)), np.int8), 1).choices[0, 0, 0])
        assert self._room is not None
        count = min(self._sizes[0], (self._problem.allowed & (history < 0)).sum())
        return choice, self._room.shortlist[:count].copy(), self._room.merits[:count].copy()

    def _run(self, belief: Mixture, root: Histories, outcomes: Histories, steps: int) -> Followed:
        from trynext.planning.horizon.kernels import follow

        if self._room is None or self._room.low.shape[1] != len(belief.weights):
            self._room = self._new_room(len(belief.weights))
        shape = len(self._limits), len(outcomes)
        found = Followed(np.full((*shape, steps), STOP, np.int16), np.zeros(shape))
        model = belief.weights, belief.components, np.ascontiguousarray(belief.hopes)
        follow(
            self._problem,
            *model,
            root.copy(),
            self._limits,
            self._sizes,
            self._longer,
            outcomes.copy(),
            *found,
            self._room,
        )
        return found

    def _new_room(self, classes: int) -> "Room":
        from trynext.planning.horizon.kernels import Room

        radix, size, treatments = self._problem.open_levels + 1, int(self._longer.max()), len(self._start)
        lows, highs = radix ** (size - size // 2), radix ** (size // 2)
        return Room(
            np.empty((treatments, classes)),
            np.empty((2, classes)),
            np.empty((lows, classes)),
            np.empty((highs, classes)),
            np.empty((2, max(lows, size + 1)), np.int64),
            np.empty((3, radix**size)),
            np.empty(size, np.int64),
            np.empty(treatments, bool),
            np.empty(treatments),
        )
