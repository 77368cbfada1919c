"""Searches with combinations, caps, reserved groups and a late covariate, in plain Python over whole outcome vectors.

A world maps each vector of outcomes to its chance. Nothing here knows about mixtures, tables or prices.
"""

from functools import cache, partial
from itertools import combinations, product
from math import prod

import numpy as np


def world_of(weights, components):
    """`components` is (treatments, levels, classes)."""
    treatments, levels, _ = components.shape
    return {
        vector: sum(w * prod(components[a, y, c] for a, y in enumerate(vector)) for c, w in enumerate(weights))
        for vector in product(range(levels), repeat=treatments)
    }


def any_up_to(size, treatments):
    return [parts for count in range(1, size + 1) for parts in combinations(treatments, count)]


class PlainTrials:
    """Figures are (misses at the cap, cost, drugs, then the use of each group), and a history has -1 for untried."""

    def __init__(self, world, actions, cost, delta, cap=99, groups=(), values=None, epsilon=0):
        self.world, self.actions, self.cost, self.delta = world, actions, cost, delta
        self.cap, self.groups, self.epsilon = cap, groups, epsilon
        self.start = (-1,) * len(next(iter(world)))
        self.values = range(max(map(max, world)) + 1) if values is None else values
        self.allowed = {a for parts in actions for a in parts}
        for name in ("given", "chance", "least", "all_policies"):
            setattr(self, name, cache(getattr(self, name)))

    def given(self, history):
        fits = {v: p for v, p in self.world.items() if all(y in (-1, own) for y, own in zip(history, v, strict=True))}
        return {vector: p / sum(fits.values()) for vector, p in fits.items()}

    def chance(self, history):
        best = max(history[a] for a in self.allowed)
        if best < 0:
            return 1
        beaten = self.values[best] + self.epsilon
        return sum(p for v, p in self.given(history).items() if max(self.values[v[a]] for a in self.allowed) > beaten)

    def results(self, history, parts):
        found = {}
        for vector, p in self.given(history).items():
            after = tuple(vector[a] if a in parts else y for a, y in enumerate(history))
            found[after] = found.get(after, 0) + p
        return found.items()

    def open(self, history):
        return [parts for parts in self.actions if all(history[a] < 0 for a in parts)]

    def stop(self, history, left):
        """The figures of the stop here, or None if the search must go on."""
        if max(history) >= 0 and self.chance(history) <= self.delta + 1e-10:
            return np.zeros(3 + len(self.groups))
        return None if left else np.array([self.chance(history), 0, 0, *[0] * len(self.groups)])

    def trial(self, history, parts):
        firsts = [bool(set(parts) & set(group)) and max(history[a] for a in group) < 0 for group in self.groups]
        return np.array([0, self.cost(parts), len(parts), *firsts], float)

    def through(self, history, left, parts, later):
        return self.trial(history, parts) + sum(p * later(after, left - 1) for after, p in self.results(history, parts))

    def least(self, history, left, weights):
        """The figures with the lowest weighted sum, and of those the fewest drugs."""
        if (figures := self.stop(history, left)) is not None:
            return figures
        later = partial(self.least, weights=weights)
        return best_of([self.through(history, left, parts, later) for parts in self.open(history)], weights)

    def all_policies(self, history, left):
        """The figures of every deterministic policy."""
        if (figures := self.stop(history, left)) is not None:
            return [figures]
        return [
            self.trial(history, parts) + sum(branches)
            for parts in self.open(history)
            for branches in product(
                *([p * one for one in self.all_policies(after, left - 1)] for after, p in self.results(history, parts))
            )
        ]

    def follow(self, choose, history, left):
        """The figures of a policy. `choose(history, left)` gives the parts to try, or none."""
        parts = tuple(choose(history, left))
        if not parts:
            assert self.stop(history, left) is not None, "it stopped against the rule"
            return self.stop(history, left)
        assert left > 0
        assert parts in self.open(history)
        return self.through(history, left, parts, lambda *then: self.follow(choose, *then))


def best_of(figures, weights):
    lowest = min(one @ weights for one in figures)
    return min((one for one in figures if one @ weights <= lowest * (1 + 1e-10)), key=lambda one: one[2])
