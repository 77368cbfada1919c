"""What the rest of trynext asks of a model, once a subject's covariates are fixed."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol, Self

import numpy as np

from trynext.models.costs import TrialCosts
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes


class Goal(Protocol):
    """What a belief needs to know of a search. `planning.search.Search` is one, and documents these."""

    @property
    def values(self) -> Floats: ...
    @property
    def allowed(self) -> Flags: ...
    @property
    def epsilon(self) -> float: ...
    @property
    def ceilings(self) -> Ints: ...
    @property
    def parts(self) -> Ints: ...
    @property
    def result_costs(self) -> TrialCosts | None: ...
    @property
    def needs_rho(self) -> bool: ...
    def best(self, histories: Outcomes) -> Outcomes: ...
    def open(self, histories: Outcomes) -> Flags: ...
    def bounded(self, better: Floats, rho: Floats) -> Floats: ...


class Forecast(Protocol):
    """What may follow each of n histories. The entries of tried treatments mean nothing."""

    @property
    def outcomes(self) -> Floats:
        """Each treatment's chances of the levels (n, k, m), or its expected measurement (n, k)."""

    @property
    def better(self) -> Floats:
        """Each treatment's chance (n, k) of topping the best so far by more than ε."""

    @property
    def rho(self) -> Floats:
        """The chance (n,) that any open treatment does so. It may be 0 unless the goal `needs_rho`."""

    @property
    def gains(self) -> Floats:
        """Each action's expected improvement (n, actions) on the best so far."""

    @property
    def costs(self) -> Floats:
        """Each treatment's expected cost (n, k), if the goal has `result_costs`."""

    def take(self, rows: Flags | Ints) -> Self: ...


class Belief(ABC):
    """The distribution of one subject's outcomes under k treatments: a `LevelBelief` or a `SampledBelief`."""

    # It can list every history with its chance, so plans and their totals can be exact.
    tabulates: ClassVar[bool]
    # It knows how outcomes go together, and not only the next one. Combinations and late covariates need that.
    is_joint = True
    # The best outcome before any result, which lies below all others.
    nothing: ClassVar[float]

    def __init__(self, treatments: int) -> None:
        self.treatments = treatments
        # A cautious belief is for planning. This is then the model's own, which advice shows.
        self.estimate: Belief | None = None

    @property
    @abstractmethod
    def start(self) -> Outcomes:
        """The history without results."""

    @property
    def nbytes(self) -> int:
        """The memory held by what is kept for reuse."""
        return 0

    @abstractmethod
    def forecast(self, histories: Outcomes, goal: Goal) -> Forecast: ...

    @abstractmethod
    def draws(self, histories: Outcomes, count: int, random: np.random.Generator) -> Outcomes:
        """Whole rows of outcomes (n, count, k). A tried treatment keeps its result."""

    @abstractmethod
    def failing_for(self, shares: Floats) -> "Belief":
        """The belief in which each treatment gives the worst outcome for its share (k,) of the subjects."""

    @abstractmethod
    def marks(self, best: Outcomes, goal: Goal) -> Outcomes:
        """What an outcome must top to be better than these by more than ε."""

    @abstractmethod
    def good_enough(self, goal: Goal) -> float:
        """The lowest outcome that nothing can top by more than ε."""

    @abstractmethod
    def worth(self, outcomes: Outcomes, goal: Goal) -> Floats:
        """The outcomes in the units of ε."""
