"""One subject's search problem: its actions, its prices, and the rule for when it may stop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trynext.evidence.practice import Practice
from trynext.models.belief import Belief, Forecast
from trynext.models.costs import TrialCosts
from trynext.models.levels import LevelBelief, level_ceilings
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Flags, Floats, Ints, Outcomes, is_tried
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


class Outlook(NamedTuple):
    """n histories as a planner sees them. `chance` is ρ under the rule's bound, and `open` marks the choices left.

    A search has `started` once it has a treatment to stay with, whose outcome is the `best`.
    """

    forecast: Forecast
    open: Flags
    best: Outcomes
    started: Flags
    chance: Floats
    may_stop: Flags

    @property
    def outcomes(self) -> Floats:
        return self.forecast.outcomes

    def take(self, rows: Flags | Ints) -> "Outlook":
        if rows.dtype == bool and rows.all():
            return self
        return Outlook(self.forecast.take(rows), *(array[rows] for array in self[1:]))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Search:
    """`values` are the worth of the levels, or of the lowest and highest measurement. `allowed` and `costs` are (k,).

    A result of a treatment that is not allowed informs the model, but nobody can stay with that treatment.
    `practice` is what the baselines imitate, and `penalty` is the penalty planner's λ. `combined` holds the actions,
    if some are combinations. The first treatment that a subject gets of each `reserved` group (groups, k) adds that
    group's price, in units of `price_unit`.

    `result_costs` are what a trial costs by its result, if that matters. `costs` are then only typical ones. A trial
    is made only if what was spent and its own expected cost are within the `budget`, but the first always is. With
    either, a combination's costs add up. `profiles` counts the searches like this one that the training subjects have.

    `ranks` (k,) run from 0 for the most preferred treatment, which is worth `margin` more trials.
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
    result_costs: TrialCosts | None = None
    budget: float | None = None
    price_unit: float = 1.0
    profiles: int = 1
    ranks: Ints | None = None
    margin: float = 0.0
    counted: Callable[[Outcomes], Outcomes] | None = None

    @cached_property
    def action_ranks(self) -> Ints:
        """A combination ranks as its least preferred part. Among equals, the fewer parts come first."""
        if self.ranks is None:
            return np.zeros(len(self.parts), np.int64)
        return np.asarray(self.ranks[self.parts].max(axis=1) * self.actions.widest + self.actions.sizes - 1, np.int64)

    def known(self, recorded: Outcomes) -> Outcomes:
        """The histories (n, k) for the plan, with what the rules conclude from these results."""
        return recorded if self.counted is None else self.counted(recorded)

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
    def reserving(self) -> Flags:
        """The actions (groups, actions) that give a treatment of each reserved group."""
        return self.actions.touching(self.groups)

    def unused(self, histories: Outcomes) -> Flags:
        """The reserved groups (n, groups) of which nothing has been given."""
        return ~(is_tried(histories) @ self.groups.T)

    def spared(self, history: Outcomes) -> Flags:
        """The treatments that carry a price after this history."""
        return np.asarray((self.unused(history) & (self.prices > 0)) @ self.groups)

    def trial_costs(self, forecast: Forecast) -> Floats:
        """The expected cost (n, actions) or (actions,) of each action."""
        return self.actions.costs if self.result_costs is None else self.actions.sums(forecast.costs)

    def spent(self, histories: Outcomes) -> Floats:
        each = self.costs if self.result_costs is None else self.result_costs.at(histories)
        return np.asarray(np.where(is_tried(histories), each, 0).sum(axis=-1))

    def choices(self, histories: Outcomes, outlook: Outlook) -> Flags:
        """The open actions (n, actions) that the budget allows."""
        is_open = self.actions.within(outlook.open)
        if self.budget is None:
            return is_open
        costs = np.where(is_open, self.trial_costs(outlook.forecast), np.inf)
        room = self.budget - self.spent(histories)
        room = np.where(outlook.started, room, np.maximum(room, costs.min(axis=1)))
        return np.asarray(is_open & (costs <= room[:, None] + TOLERANCE * self.budget))

    def group_prices(self, histories: Outcomes) -> Floats:
        """For each action (n, actions), the prices of the reserved groups that it would be the first to use."""
        return np.asarray((self.unused(histories) * self.prices) @ self.reserving)

    def prices_after(self, histories: Outcomes, outlook: Outlook) -> Floats:
        """Each action's cost, with its `group_prices`."""
        costs = self.trial_costs(outlook.forecast)
        return costs + self.group_prices(histories) * self.price_unit if self.prices.any() else costs

    @cached_property
    def breadth(self) -> int:
        """The work of one greedy choice, in treatments."""
        return len(self.allowed) + int(self.actions.within(self.allowed)[len(self.allowed) :].sum()) // 4

    @property
    def parts(self) -> Ints:
        return self.actions.parts

    @property
    def epsilon(self) -> float:
        return self.rule.epsilon

    @property
    def start(self) -> Outcomes:
        return self.belief.start

    def open(self, histories: Outcomes) -> Flags:
        return ~is_tried(histories) & self.allowed

    def best(self, histories: Outcomes) -> Outcomes:
        """The best outcome of an allowed treatment. Before any, that is −1 or, on measurements, minus infinity."""
        return np.asarray(np.fmax.reduce(histories, axis=-1, initial=self.belief.nothing, where=self.allowed))

    def started(self, histories: Outcomes) -> Flags:
        return np.asarray(self.best(histories) > self.belief.nothing)

    def marks(self, best: Outcomes) -> Outcomes:
        return self.belief.marks(best, self)

    def worth(self, outcomes: Outcomes) -> Floats:
        return self.belief.worth(outcomes, self)

    @cached_property
    def good_enough(self) -> float:
        return self.belief.good_enough(self)

    def finished(self, histories: Outcomes) -> Flags:
        """Nothing can be better, whatever the model says."""
        return (self.best(histories) >= self.good_enough) | ~self.open(histories).any(axis=-1)

    def look(self, histories: Outcomes) -> Outlook:
        forecast, best, choices = self.belief.forecast(histories, self), self.best(histories), self.open(histories)
        chance = forecast.rho if self.rule.bound == "exact" else self.bounded(forecast.better * choices, forecast.rho)
        started = best > self.belief.nothing
        chance = np.where(started, chance, 1.0)
        return Outlook(forecast, choices, best, started, chance, started & (chance <= self.rule.limit))

    def bounded(self, better: Floats, rho: Floats) -> Floats:
        """ρ under the rule's bound, given each open treatment's own chance (n, k) of being better."""
        if self.rule.bound == "upper":
            return np.asarray(np.clip(better.sum(axis=1), rho, 1))
        return rho if self.rule.bound == "exact" else np.asarray(better.max(axis=1).clip(max=1))

    @property
    def needs_rho(self) -> bool:
        """A cautious belief's chances are low ends, so their sum is no upper bound on ρ."""
        is_cautious = self.belief.estimate is not None and self.belief.is_joint
        return self.rule.bound == "exact" or (self.rule.bound == "upper" and is_cautious)

    def estimates(self, histories: Outcomes, outlook: Outlook) -> Forecast:
        """The figures to show. They are those of the outlook, unless the plan rests on a cautious belief."""
        return outlook.forecast if self.belief.estimate is None else self.belief.estimate.forecast(histories, self)

    # The rest is for a belief that tabulates.

    @property
    def levels(self) -> LevelBelief:
        assert isinstance(self.belief, LevelBelief)
        return self.belief

    @cached_property
    def ceilings(self) -> Ints:
        return level_ceilings(self.values, self.rule.epsilon)

    @property
    def open_levels(self) -> int:
        """How many of the lowest levels leave room for something better."""
        return int(self.good_enough)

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
