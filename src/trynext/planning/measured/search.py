"""One subject's search among measurements. The stop rule is the same as for levels, with ε in the outcome's units."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes
from trynext.planning.measured.forecast import CHANCE, PRICE, Forecaster
from trynext.planning.search import Outlook, Search


@dataclass(frozen=True, eq=False)
class MeasuredSearch(Search):
    """Its `belief` is a `Forecaster`, whose figures take the place of the levels' chances in an outlook.

    All measurements count as one level that leaves room for better.
    """

    @property
    def forecaster(self) -> Forecaster:
        return cast(Forecaster, self.belief)

    @property
    def start(self) -> Outcomes:
        return np.full(len(self.allowed), np.nan)

    @property
    def open_levels(self) -> int:
        return 1

    @property
    def needs_table(self) -> bool:
        return False

    def open(self, histories: Outcomes) -> Flags:
        return np.asarray(np.isnan(histories) & self.allowed)

    def best(self, histories: Outcomes) -> Ints:
        return np.where((~np.isnan(histories) & self.allowed).any(axis=-1), 0, UNTRIED)

    def highest(self, histories: Outcomes) -> Floats:
        """The best measurement so far, or minus infinity."""
        return np.asarray(np.fmax.reduce(histories, axis=-1, initial=-np.inf, where=self.allowed))

    def marks(self, best: Outcomes) -> Floats:
        return self.rule.marks(best)

    def trial_costs(self, outcomes: Floats) -> Floats:
        return self.costs if self.forecaster.costs is None else outcomes[..., PRICE]

    def spent(self, histories: Outcomes) -> Floats:
        costs = self.forecaster.costs
        return np.asarray(np.nansum(self.costs * ~np.isnan(histories) if costs is None else costs.at(histories), -1))

    def look(self, histories: Outcomes) -> Outlook:
        return self.outlook(histories, *self.forecaster.forecast(histories, self.allowed, self.rule.epsilon))

    def outlook(self, histories: Floats, figures: Floats, rho: Floats) -> Outlook:
        """What the rule makes of a forecast."""
        best, choices, marks = self.best(histories), self.open(histories), self.marks(self.highest(histories))
        figures, chance = self.forecaster.cautious(histories, choices, marks, figures, rho)
        if self.rule.bound != "exact":
            each = figures[..., CHANCE] * choices
            chance = np.clip(each.sum(axis=1), chance, 1) if self.rule.bound == "upper" else each.max(axis=1)
        chance = np.where(best == UNTRIED, 1, chance)
        return Outlook(figures, choices, best, chance, (best != UNTRIED) & (chance <= self.rule.limit))
