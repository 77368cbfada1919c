"""A search, in the form that the kernels take."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, systematic_sample
from trynext.planning.actions import STOP
from trynext.planning.exact import COMPILED_STATES
from trynext.planning.search import Search

if TYPE_CHECKING:
    from trynext.planning.shortlist.kernels import Room

# A shortlist that leaves out fewer treatments than the last number loses too little to be worth lengthening.
_LONGER_BY, _FEWEST_LEFT_OUT = 3, 4
# From this many states on, a table is built on so many groups of like classes, unless it is to be exact.
_MERGED_STATES, _GROUPS = 5_000, 128
# Results can make a rare class likely, so the groups heed the weights only to this power.
_EVENING, _LEAST_SUCCESS = 0.25, 0.1


def size_within(search: Search, states: int) -> int:
    """The longest shortlist whose table has at most this many states, and at least two."""
    return max(int(np.log(states + 0.5) / np.log(search.open_levels + 1)), 2)


class Followed(NamedTuple):
    """`choices` (policies, rows, steps) are padded with STOP. `chances` (policies, rows) is ρ at each stop."""

    choices: NDArray[np.int16]
    chances: Floats


class Shortlist:
    """Policies that differ from a plain search only in their `limits` on ρ and their `sizes` of shortlist.

    A shortlist is longer where much is at stake. A `Shortlist` keeps its working memory, so it serves one thread.
    """

    def __init__(self, search: Search, limits: Sequence[float], sizes: Sequence[int]) -> None:
        from trynext.planning.shortlist.kernels import Problem

        rises = (search.values - search.values[0]) / np.ptp(search.values)
        self._problem = Problem(search.allowed, search.costs, rises, search.ceilings, search.open_levels)
        self._order, self._start = np.lexsort((limits, sizes)), search.start
        self._limits = np.array(limits, np.float64)[self._order]
        self._sizes = np.array(sizes, np.int64).clip(max=search.allowed.sum())[self._order]
        more = _LONGER_BY * ((self._sizes > 1) & (search.allowed.sum() - self._sizes >= _FEWEST_LEFT_OUT))
        longest = min(size_within(search, COMPILED_STATES), search.allowed.sum())
        self._longer = np.maximum(np.minimum(self._sizes + more, longest), self._sizes)
        self._room: Room | None = None
        self._grouped: tuple[Mixture, Ints] | None = None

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
        count = self._room.shortlist.argmin()
        return choice, self._room.shortlist[:count].copy(), self._room.merits[:count].copy()

    def _run(self, belief: Mixture, root: Histories, outcomes: Histories, steps: int) -> Followed:
        from trynext.planning.shortlist.kernels import follow

        classes, states = len(belief.weights), (self._problem.open_levels + 1) ** int(self._longer.max())
        is_whole = self._sizes.max() == self._problem.allowed.sum()
        merges = states >= _MERGED_STATES and classes > 2 * _GROUPS and not is_whole
        if self._room is None or self._room.gains.shape[1] != classes:
            self._room = self._new_room(classes, _GROUPS if merges else classes)
        if self._grouped is None or self._grouped[0] is not belief:
            self._grouped = belief, _groups(belief, self._problem.allowed) if merges else np.zeros(0, np.int64)
        shape = len(self._limits), len(outcomes)
        found = Followed(np.full((*shape, steps), STOP, np.int16), np.zeros(shape))
        model = belief.weights, belief.components, np.ascontiguousarray(belief.optimistic), self._grouped[1]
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

    def _new_room(self, classes: int, groups: int) -> "Room":
        from trynext.planning.shortlist.kernels import Room

        radix, size, treatments = self._problem.open_levels + 1, int(self._longer.max()), len(self._start)
        lows, highs = radix ** (size - size // 2), radix ** (size // 2)
        return Room(
            np.empty((treatments, classes)),
            np.empty((2, classes)),
            np.empty((size, radix - 1, groups)),
            np.empty((lows, groups)),
            np.empty((highs, groups)),
            np.empty((2, max(lows, size + 1)), np.int64),
            np.empty((3, radix**size)),
            np.zeros(size + 1, np.int64),
            np.empty(treatments, bool),
            np.empty(size),
            np.empty(treatments),
            np.empty((0, radix)),
        )


def _groups(belief: Mixture, allowed: Flags) -> Ints:
    """Each class's nearest among a sample of them. The sample favours the classes that take many trials."""
    chances = belief.components[allowed]
    shares = belief.weights**_EVENING / (chances[:, -1].mean(axis=0) + _LEAST_SUCCESS)
    points = np.sqrt(chances, dtype=np.float32).reshape(-1, len(belief.weights))
    # The points all have one length, so the nearest has the largest product.
    return np.asarray((points.T @ points[:, systematic_sample(shares, _GROUPS)[0]]).argmax(axis=1))
