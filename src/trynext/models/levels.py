"""Beliefs about outcomes that are one of m ordered levels."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.belief import Belief, Goal
from trynext.models.lattice import Lattice, StateTable, TableCache, TableSize
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, Outcomes

# What the exact planner keeps for each state beside the model's table, with room for ties.
_PLAN_BYTES_PER_STATE = 24


@dataclass(frozen=True, eq=False)
class LevelForecast:
    """A `Forecast` whose other figures are worked out from the levels' chances when they are asked for."""

    belief: "LevelBelief"
    goal: Goal
    histories: Histories
    outcomes: Floats
    rho: Floats

    @property
    def better(self) -> Floats:
        tops = np.arange(self.belief.levels) > self.goal.ceilings[self.goal.best(self.histories)][:, None]
        return np.asarray(np.einsum("nkm,nm->nk", self.outcomes, tops))

    @cached_property
    def best_of_parts(self) -> Floats:
        """The chances (n, actions, m) of each open action's best result."""
        if len(self.goal.parts) == self.belief.treatments:
            return self.outcomes
        return np.concatenate([self.outcomes, self.belief.predict_combinations(self.histories, self.goal)], axis=1)

    @property
    def gains(self) -> Floats:
        values = self.goal.values
        rises = (values - values[self.goal.best(self.histories).clip(min=0), None]).clip(min=0)
        return np.asarray((self.best_of_parts @ rises[:, :, None])[:, :, 0])

    @property
    def costs(self) -> Floats:
        assert self.goal.result_costs is not None
        return np.asarray(np.einsum("nkm,km->nk", self.outcomes, self.goal.result_costs.by_outcome))

    def take(self, rows: Flags | Ints) -> "LevelForecast":
        return replace(self, histories=self.histories[rows], outcomes=self.outcomes[rows], rho=self.rho[rows])


class LevelBelief(Belief):
    """A history has a level's index for each treatment, or `UNTRIED`."""

    tabulates = True
    nothing = UNTRIED
    too_large = "Use the planner 'lookahead' or 'auto', or fewer treatments or levels."
    estimate: "LevelBelief | None"

    def __init__(self, treatments: int, levels: int) -> None:
        super().__init__(treatments)
        self.levels = levels
        self._cache = TableCache()

    @abstractmethod
    def predict(self, histories: Histories) -> Floats:
        """P(outcome | history, treatment) as (n, k, m). Entries for tried treatments mean nothing."""

    @abstractmethod
    def predict_with_rho(self, histories: Histories, allowed: Flags, ceilings: Ints) -> tuple[Floats, Floats]:
        """`predict`, and the exact chance (n,) that an untried, allowed treatment tops the best level's ceiling."""

    def predict_combinations(self, histories: Histories, goal: Goal) -> Floats:
        """The chances (n, combinations, m) of each one's best result. Only a joint belief has them."""
        raise NotImplementedError

    @property
    def start(self) -> Histories:
        return np.full(self.treatments, UNTRIED, np.int8)

    def forecast(self, histories: Histories, goal: Goal) -> LevelForecast:
        if goal.needs_rho:
            return LevelForecast(self, goal, histories, *self.predict_with_rho(histories, goal.allowed, goal.ceilings))
        return LevelForecast(self, goal, histories, self.predict(histories), np.zeros(len(histories)))

    def draws(self, histories: Histories, count: int, random: np.random.Generator) -> Histories:
        rows = histories.repeat(count, axis=0)
        for treatment, column in enumerate(rows.T):
            limits = self.predict(rows)[:, treatment, :-1].cumsum(axis=1)
            np.copyto(column, (limits <= random.random((len(rows), 1))).sum(axis=1), "unsafe", column == UNTRIED)
        return rows.reshape(len(histories), count, -1)

    def marks(self, best: Outcomes, goal: Goal) -> Ints:
        return np.asarray(goal.ceilings[best])

    def good_enough(self, goal: Goal) -> int:
        return int((goal.ceilings < self.levels - 1).sum())

    def worth(self, outcomes: Outcomes, goal: Goal) -> Floats:
        return np.asarray(goal.values[outcomes])

    @abstractmethod
    def _tabulate(self, lattice: Lattice) -> StateTable: ...

    @abstractmethod
    def _size(self, lattice: Lattice) -> TableSize: ...

    def _lattice(self, root: Histories, allowed: Flags, ceilings: Ints, levels: int) -> Lattice:
        return Lattice(root, allowed, ceilings, levels)

    @property
    def nbytes(self) -> int:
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
        like = self._lattice(self.start, allowed, ceilings, levels)
        return self._cache.cover(histories, like, self._tabulate_if_room)

    def _tabulate_if_room(self, lattice: Lattice) -> StateTable:
        self.table_size(lattice.root, lattice.allowed, lattice.ceilings, lattice.levels).require_room(self.too_large)
        return self._tabulate(lattice)


def lowered(chances: Floats, share: Floats | float) -> Floats:
    """Chances (m, ...) with this share of the top level's moved to the other levels, in their proportions."""
    rest = np.maximum(chances[:-1], 1e-40)
    moved = chances[-1] * share
    return np.concatenate([chances[:-1] + moved * rest / rest.sum(axis=0), (chances[-1] - moved)[None]])


def raised(chances: Floats, share: Floats | float, level: int = -1) -> Floats:
    """Chances (m, ...) with this share of every level's moved to one level."""
    result = chances * (1 - share)
    result[level] += share
    return result


def level_ceilings(values: Floats, epsilon: float) -> Ints:
    """For each level, the highest one that is not better by more than ε."""
    slack = epsilon + 1e-9 * np.diff(values).min(initial=1.0)
    return np.searchsorted(values, values + slack, side="right") - 1
