"""The method in plain Python, straight from its definitions, and small random problems to compare on.

A history is a tuple with a level or -1 for each treatment.
"""

from functools import cache
from itertools import product
from math import prod

import numpy as np

from trynext.models.mixture import Mixture
from trynext.models.stepwise import StepwiseBelief
from trynext.planning.search import Search, StopRule


def after(history, treatment, level):
    return (*history[:treatment], level, *history[treatment + 1 :])


class PlainSearch:
    """Takes nothing from the belief but a mixture's parameters, or a stepwise model's next outcomes."""

    def __init__(self, search):
        self.search, self.belief, self.rule = search, search.belief, search.rule
        self.treatments, self.levels = range(len(search.allowed)), range(len(search.values))
        self.start = (-1,) * len(self.treatments)
        for name in ("mass", "outcome", "chance", "least_cost", "best_utility", "_some_above"):
            setattr(self, name, cache(getattr(self, name)))

    def histories(self):
        return list(product([-1, *self.levels], repeat=len(self.treatments)))

    def open(self, history):
        return [a for a in self.treatments if history[a] < 0 and self.search.allowed[a]]

    def best(self, history):
        return max(history[a] for a in self.treatments if self.search.allowed[a])

    def better_levels(self, history):
        values = self.search.values
        return tuple(y for y in self.levels if values[y] > values[self.best(history)] + self.rule.epsilon)

    def mass(self, history):
        theta = self.belief.components
        return sum(
            weight * prod(theta[a, y, c] for a, y in enumerate(history) if y >= 0)
            for c, weight in enumerate(self.belief.weights)
        )

    def outcome(self, history, treatment, level):
        if isinstance(self.belief, Mixture):
            return self.mass(after(history, treatment, level)) / self.mass(history)
        return self.belief.predict(np.array([history], np.int8))[0, treatment, level]

    def chance(self, history):
        if self.best(history) < 0:
            return 1.0
        better = self.better_levels(history)
        each = [sum(self.outcome(history, a, y) for y in better) for a in self.open(history)]
        if self.rule.bound == "exact":
            return self._some_above(history, better)
        return min(sum(each), 1) if self.rule.bound == "upper" else max(each, default=0)

    def _some_above(self, history, better):
        untried = self.open(history)
        return sum(
            self.outcome(history, a, y) * (y in better or self._some_above(after(history, a, y), better)) / len(untried)
            for a in untried
            for y in self.levels
        )

    def may_stop(self, history):
        return self.best(history) >= 0 and self.chance(history) <= self.rule.delta / self.rule.alpha + 1e-10

    def expected(self, history, treatment, function):
        return sum(self.outcome(history, treatment, y) * function(after(history, treatment, y)) for y in self.levels)

    def least_cost(self, history):
        if self.may_stop(history):
            return 0.0
        return min(self.search.costs[a] + self.expected(history, a, self.least_cost) for a in self.open(history))

    def best_utility(self, history):
        """The penalty planner's aim: the best value, less the penalty for what the trials cost."""
        prices = self.search.penalty * self.search.costs
        going = [self.expected(history, a, self.best_utility) - prices[a] for a in self.open(history)]
        return max(going + ([self.search.values[self.best(history)]] if self.best(history) >= 0 else []))

    def all_policies(self, history):
        """The (cost, misses, best value) of every single policy that obeys the stop rule."""
        if self.may_stop(history):
            return [np.array([0, self.chance(history), self.search.values[self.best(history)]])]
        return [
            np.array([self.search.costs[a], 0, 0])
            + sum(self.outcome(history, a, y) * totals for y, totals in enumerate(branches))
            for a in self.open(history)
            for branches in product(*(self.all_policies(after(history, a, y)) for y in self.levels))
        ]

    def follow(self, plan, history):
        """The expected (cost, trials, exact ρ at the stop, best value) under a plan."""
        choice = plan.choose(np.array([history], np.int8))[0]
        if choice < 0:
            misses = self._some_above(history, self.better_levels(history))
            return np.array([0, 0, misses, self.search.values[self.best(history)]])
        assert choice in self.open(history)
        later = self.expected(history, choice, lambda then: self.follow(plan, then))
        return later + np.array([self.search.costs[choice], 1, 0, 0])


class RandomSteps(StepwiseBelief):
    """Next outcomes that belong to no joint distribution."""

    def __init__(self, treatments, levels, random):
        super().__init__(treatments, levels)
        self._table_of_all = random.dirichlet([0.7] * levels, (*[levels + 1] * treatments, treatments))

    def predict(self, histories):
        return self._table_of_all[tuple(histories.T)]


def random_mixture(random, treatments, levels, classes=4):
    """The top level is rare, so that searches run deep."""
    shapes = [0.6] * (levels - 1) + [0.25]
    theta = 0.98 * random.dirichlet(shapes, (classes, treatments)) + 0.02 / levels
    return Mixture(random.dirichlet([1] * classes), theta.transpose(1, 2, 0))


def random_search(seed, stepwise=False, bound=None, treatments=None, levels=None):
    """Half of them have costs, and many have an exclusion, a slack or α above 1."""
    random = np.random.default_rng(seed)
    treatments, levels = treatments or int(random.integers(2, 5)), levels or int(random.integers(2, 5))
    belief = RandomSteps(treatments, levels, random) if stepwise else random_mixture(random, treatments, levels)
    allowed = np.ones(treatments, bool)
    allowed[random.integers(treatments)] = random.random() < 0.6
    rule = StopRule(
        delta=random.choice([0, 0.02, 0.1, 0.3, 0.6]),
        epsilon=random.choice([0, 0, 1, 1.5]),
        alpha=random.choice([1, 1, 2]),
        bound=bound or random.choice(["exact", "exact", "upper", "lower"]),
    )
    costs = random.uniform(0.2, 3, treatments) if seed % 2 else np.ones(treatments)
    values = random.choice([0.5, 1, 2], levels).cumsum()
    return Search(belief, values, allowed, costs, rule, penalty=random.choice([0, 0.05, 0.3]))
