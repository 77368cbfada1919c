"""One subject's search problem, with the rule for when it may stop.

ρ(h) is the chance that an untried, allowed treatment is better than the best so far by more than ε.
Stopping is allowed when ρ(h) ≤ δ/α, but never before the first trial.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.belief import Belief
from trynext.models.lattice import best_levels
from trynext.models.mixture import Mixture
from trynext.models.records import Practice
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, Outcomes
from trynext.planning.actions import Actions

BOUNDS = ("exact", "upper", "lower")
# Rounding must not decide whether δ = 0 stops, or which of two equal plans is chosen.
TOLERANCE = 1e-10
# Under a cap, a miss counts as this many of the dearest trials. At a higher price, a fitted model would open with a
# poor treatment for a gain that is lost in its own noise. A stated distribution has no noise.
LEARNED_MISS_PRICE, STATED_MISS_PRICE = 100.0, 1e6


@dataclass(frozen=True)
class StopRule:
    delta: float
    epsilon: float = 0.0
    alpha: float = 1.0
    bound: str = "exact"

    @property
    def limit(self) -> float:
        """The largest ρ at which stopping is allowed."""
        return self.delta / self.alpha + TOLERANCE

    def marks(self, best: Floats) -> Floats:
        """What a measurement must top to be better. 0.3 does not top 0.1 by more than 0.2, whatever the rounding."""
        return np.asarray(best + self.epsilon + 1e-12 * (abs(best).clip(max=1e300) + self.epsilon))


def level_ceilings(values: Floats, epsilon: float) -> Ints:
    """For each level, the highest one that is not better by more than ε."""
    slack = epsilon + 1e-9 * np.diff(values).min(initial=1.0)
    return np.searchsorted(values, values + slack, side="right") - 1


class Outlook(NamedTuple):
    """n histories as a planner sees them. `chance` is ρ under the rule's bound, and `open` marks the choices left."""

    outcomes: Floats
    open: Flags
    best: Ints
    chance: Floats
    may_stop: Flags

    def take(self, rows: Flags) -> "Outlook":
        return self if rows.all() else Outlook(*(array[rows] for array in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Search:
    """`values` (m,) are the levels' worth, and `allowed` and `costs` are (k,).

    A result of a treatment that is not allowed informs the model, but nobody can stay with that treatment.
    `practice` is what the baselines imitate, and `penalty` is the penalty planner's λ. `combined` holds the actions,
    if some are combinations. The first treatment that a subject gets of each `reserved` group (groups, k) adds that
    group's price, in units of `price_unit`.

    `result_costs` (k, m) are what a trial costs by its result, if that matters. `costs` are then only typical ones. A
    trial is made only if what was spent and its own expected cost are within the `budget`, but the first always is.
    With either, a combination's costs add up. `rolls_out` keeps `lookahead` to the method of the first release.
    """

    belief: Belief
    values: Floats
    allowed: Flags
    costs: Floats
    rule: StopRule
    practice: Practice | None = None
    max_trials: int | None = None
    penalty: float = 0.0
    combined: Actions | None = None
    reserved: Flags | None = None
    prices: Floats = field(default_factory=lambda: np.zeros(0))
    miss_price: float = STATED_MISS_PRICE
    result_costs: Floats | None = None
    budget: float | None = None
    rolls_out: bool = False
    price_unit: float = 1.0

    @cached_property
    def actions(self) -> Actions:
        return self.combined or Actions.single(self.costs)

    @property
    def cap(self) -> int:
        """The trials that are left at the start. Without a cap, one more than any search can take."""
        return min(self.max_trials or len(self.allowed) + 1, len(self.allowed) + 1)

    @cached_property
    def miss_cost(self) -> float:
        return self.miss_price * float(self.actions.costs.max())

    @cached_property
    def groups(self) -> Flags:
        return np.zeros((0, len(self.allowed)), bool) if self.reserved is None else self.reserved

    @cached_property
    def group_costs(self) -> Floats:
        return self.prices * self.price_unit

    @cached_property
    def reserving(self) -> Flags:
        """The actions (groups, actions) that give a treatment of each reserved group."""
        return self.actions.touching(self.groups)

    def unused(self, histories: Histories) -> Flags:
        """The reserved groups (n, groups) of which nothing has been given."""
        return ~((histories != UNTRIED) @ self.groups.T)

    def spared(self, history: Histories) -> Flags:
        """The treatments that carry a price after this history."""
        return np.asarray((self.unused(history) & (self.prices > 0)) @ self.groups)

    def trial_costs(self, outcomes: Floats) -> Floats:
        """The expected cost (n, actions) or (actions,) of each action, given the treatments' chances (n, k, m)."""
        if self.result_costs is None:
            return self.actions.costs
        return self.actions.sums(np.einsum("nkm,km->nk", outcomes, self.result_costs))

    def spent(self, histories: Histories) -> Floats:
        own = self.costs if self.result_costs is None else self.result_costs[np.arange(len(self.costs)), histories]
        return np.asarray((own * (histories != UNTRIED)).sum(axis=-1))

    def choices(self, histories: Histories, outlook: Outlook) -> Flags:
        """The open actions (n, actions) that the budget allows."""
        is_open = self.actions.within(outlook.open)
        if self.budget is None:
            return is_open
        costs = np.where(is_open, self.trial_costs(outlook.outcomes), np.inf)
        room = self.budget - self.spent(histories)
        room = np.where(outlook.best == UNTRIED, np.maximum(room, costs.min(axis=1)), room)
        return np.asarray(is_open & (costs <= room[:, None] + TOLERANCE * self.budget))

    def prices_after(self, histories: Histories, outlook: Outlook) -> Floats:
        """Each action's cost, with the prices of the groups that it would be the first to use."""
        costs = self.trial_costs(outlook.outcomes)
        return costs + (self.unused(histories) * self.group_costs) @ self.reserving if self.prices.any() else costs

    @cached_property
    def _combinations(self) -> Ints:
        treatments = len(self.allowed)
        return treatments + np.flatnonzero(self.actions.within(self.allowed)[treatments:])

    @cached_property
    def _at_most(self) -> Floats:
        assert isinstance(self.belief, Mixture)
        return self.belief.all_at_most(self.actions.parts[self._combinations])

    def best_of_parts(self, histories: Histories, outcomes: Floats) -> Floats:
        """The chances (n, actions, m) of each open action's best result, from the treatments' `outcomes`."""
        if self.actions.widest == 1:
            return outcomes
        assert isinstance(self.belief, Mixture)
        chances = np.zeros((len(histories), len(self.actions), len(self.values)))
        chances[:, : len(self.allowed)] = outcomes
        chances[:, self._combinations] = self.belief.best_chances(self.belief.posterior(histories), self._at_most)
        return chances

    @property
    def breadth(self) -> int:
        """The work of one greedy choice, in treatments."""
        return len(self.allowed) + len(self._combinations) // 4

    @property
    def nbytes(self) -> int:
        return self.belief.nbytes + (self._at_most.nbytes if "_at_most" in vars(self) else 0)

    @cached_property
    def ceilings(self) -> Ints:
        return level_ceilings(self.values, self.rule.epsilon)

    @cached_property
    def open_levels(self) -> int:
        """How many of the lowest levels leave room for something better."""
        return int((self.ceilings < len(self.values) - 1).sum())

    @property
    def start(self) -> Histories:
        return np.full(len(self.allowed), UNTRIED, np.int8)

    def open(self, histories: Histories) -> Flags:
        return (histories == UNTRIED) & self.allowed

    def best(self, histories: Histories) -> Ints:
        return best_levels(histories, self.allowed)

    def marks(self, best: Outcomes) -> Outcomes:
        """What an outcome must top to be better than these by more than ε."""
        return self.ceilings[best]

    def finished(self, histories: Histories) -> Flags:
        """Nothing can be better, whatever the model says."""
        return (self.best(histories) >= self.open_levels) | ~self.open(histories).any(axis=-1)

    def look(self, histories: Histories) -> Outlook:
        best, choices = self.best(histories), self.open(histories)
        if self.rule.bound == "exact":
            outcomes, chance = self.belief.forecast(histories, self.allowed, self.ceilings)
        else:
            outcomes = self.belief.predict(histories)
            chance = self.bounded(outcomes, best, choices)
            if self.rule.bound == "upper" and self.needs_hopes:
                chance = np.maximum(chance, self.belief.forecast(histories, self.allowed, self.ceilings)[1])
        chance[best == UNTRIED] = 1
        return Outlook(outcomes, choices, best, chance, (best != UNTRIED) & (chance <= self.rule.limit))

    def bounded(self, outcomes: Floats, best: Ints, choices: Flags) -> Floats:
        """The rule's upper or lower bound on ρ, from each treatment's own chances."""
        better = np.arange(len(self.values)) > self.ceilings[best][:, None]
        each = np.einsum("nkm,nm->nk", outcomes, better) * choices
        return np.asarray(np.minimum(each.sum(axis=1) if self.rule.bound == "upper" else each.max(axis=1), 1))

    @property
    def is_plain(self) -> bool:
        """Single treatments at fixed costs, under a mixture and the exact ρ, with nothing to limit them."""
        is_limited = self.cap < len(self.allowed) or self.budget is not None or self.prices.any()
        is_simple = self.actions.widest == 1 and self.result_costs is None and self.rule.bound == "exact"
        return is_simple and not is_limited and isinstance(self.belief, Mixture) and self.open_levels > 0

    @property
    def needs_table(self) -> bool:
        """Without a joint distribution, the exact ρ takes a table of all histories, whatever the planner."""
        return self.rule.bound == "exact" and not self.belief.is_joint

    @property
    def needs_hopes(self) -> bool:
        """A cautious mixture's chances are low ends, so their sum is no upper bound on ρ."""
        return self.belief.estimate is not None and self.belief.is_joint

    def estimates(self, histories: Histories, outlook: Outlook) -> Floats:
        """The chances to show. They are those of the outlook, unless the plan rests on a cautious belief."""
        return outlook.outcomes if self.belief.estimate is None else self.belief.estimate.predict(histories)
