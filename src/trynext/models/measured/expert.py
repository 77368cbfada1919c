"""What the model asks of each of its experts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from trynext.models.saved_arrays import Arrays
from trynext.numerics.arrays import Flags, Floats


class Drawn(NamedTuple):
    """Draws of all outcomes (k, draws), and for each of an expert's variants their weights (variants, draws)."""

    values: Floats
    weights: Floats


# From one history (k,) to draws. The draws of the tried treatments mean nothing.
Sampler = Callable[[Floats], Drawn]


@dataclass(frozen=True, eq=False)
class Subject:
    """One subject's features, which of them are `known`, and the training subjects' features, as `others`."""

    features: Floats
    known: Flags
    others: Floats

    @cached_property
    def key(self) -> bytes:
        return np.where(self.known, self.features, np.inf).tobytes()

    def filled(self, rows: Floats) -> Floats:
        """These subjects' features, with this one's in their place where they are known."""
        return np.where(self.known, self.features, rows)

    def distances(self) -> Floats:
        """How unlike this subject each of the others is, in the known features."""
        return (self.others - self.features) ** 2 @ self.known


class Expert(Protocol):
    """`shares` has the weight in the model of each of its variants."""

    @property
    def shares(self) -> Floats: ...

    def sampler(self, subject: Subject) -> Sampler: ...

    def to_arrays(self) -> Arrays: ...
