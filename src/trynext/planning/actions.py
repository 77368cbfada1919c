"""What one trial may be: a treatment, or a combination whose parts are given together and all show their results."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trynext.numerics.arrays import Flags, Floats, Ints

# In place of an action.
STOP = -1


@dataclass(frozen=True, eq=False)
class Actions:
    """An action is a row of these arrays. Action a < k is treatment a alone, and the combinations follow by size.

    `parts` (actions, widest) holds each one's treatments. A shorter row repeats its last, which changes no maximum.
    """

    parts: Ints
    sizes: Ints
    costs: Floats

    @classmethod
    def single(cls, costs: Floats) -> Self:
        return cls(np.arange(len(costs))[:, None], np.ones(len(costs), np.int64), costs)

    @classmethod
    def of(cls, costs: Floats, combinations: Iterable[Iterable[int]], costs_add_up: bool = True) -> Self:
        """Where the costs do not add up, they only count trials, and so a combination costs 1."""
        several = sorted({tuple(sorted(parts)) for parts in combinations}, key=lambda parts: (len(parts), parts))
        every = [*((treatment,) for treatment in range(len(costs))), *several]
        padded = [parts + parts[-1:] * (len(every[-1]) - len(parts)) for parts in every]
        added = [costs[list(parts)].sum() if costs_add_up else 1.0 for parts in several]
        return cls(np.array(padded, np.int64), np.array(list(map(len, every)), np.int64), np.append(costs, added))

    def __len__(self) -> int:
        return len(self.parts)

    @property
    def widest(self) -> int:
        return self.parts.shape[1]

    @cached_property
    def treatments(self) -> int:
        return int((self.sizes == 1).sum())

    def parts_of(self, action: int) -> list[int]:
        return list(self.parts[action, : self.sizes[action]].tolist())

    def flags(self, action: int) -> Flags:
        return np.bincount(self.parts[action], minlength=self.treatments) > 0

    def within(self, treatments: Flags) -> Flags:
        """The actions (..., actions) whose parts are all among these treatments (..., k)."""
        return treatments if self.widest == 1 else np.asarray(treatments[..., self.parts].all(axis=-1))

    def sums(self, figures: Floats) -> Floats:
        """The treatments' figures (..., k), added up over each action's parts."""
        if self.widest == 1:
            return figures
        return np.asarray((figures[..., self.parts] * (np.arange(self.widest) < self.sizes[:, None])).sum(axis=-1))

    def touching(self, treatments: Flags) -> Flags:
        """Those with any part among them."""
        return ~self.within(~treatments)

    def fewest_trials(self, tried: Flags) -> int:
        """How many trials these results took, if the largest combination that fitted was always taken."""
        rest, trials = tried.copy(), 0
        while rest.any():
            rest[self.parts[np.flatnonzero(self.within(rest))[-1]]] = False
            trials += 1
        return trials
