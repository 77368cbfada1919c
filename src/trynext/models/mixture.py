"""A mixture of classes within which outcomes are independent: P(y) = Σ_c w_c Π_a θ_c,a(y_a).

Given a history, the classes are reweighted, and ρ(h) = 1 − Σ_c P(c | h) Π_untried P(Y(a) ≤ μ + ε | c).
The probabilities of all states of a lattice are one matrix product of two half-tables.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from trynext.data.schema import UNTRIED
from trynext.models.belief import Goal
from trynext.models.lattice import Lattice, StateTable, TableSize, best_levels
from trynext.models.levels import LevelBelief, raised
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, systematic_sample
from trynext.runtime.memo import Memo

# No result is ever quite impossible, so that every history has an answer.
_FLOOR = 1e-30
# Histories at once, which bounds the memory of their weights over all classes.
_BATCH = 2048
_FEWEST_POOLED = 50
# In log odds. It leaves a class that cannot succeed as it is.
_MOST_TILT = 10.0
# Plans that differ in δ, a cap or a price meet the same few histories. A larger batch comes from a search at random.
_FEW_HISTORIES, _MOST_REMEMBERED = 64, 4096


class Mixture(LevelBelief):
    """`weights` is (C,) and `components` is (k, m, C).

    `draw` (C,) numbers the posterior draw that each component comes from. `optimistic`, where the data leave a range,
    take the place of `components` for the untried treatments in ρ.
    """

    def __init__(
        self, weights: Floats, components: Floats, draw: Ints | None = None, optimistic: Floats | None = None
    ) -> None:
        super().__init__(*components.shape[:2])
        self.weights = np.maximum(weights, _FLOOR)
        self.components = np.ascontiguousarray(np.maximum(components, _FLOOR))
        self.draw = np.zeros(len(weights), np.int64) if draw is None else draw
        self.optimistic = self.components if optimistic is None else optimistic
        self._log_at_most: dict[int, Floats] = {}
        self._forecasts = Memo[Floats](_MOST_REMEMBERED)
        self._combinations: tuple[Ints, Flags, Floats] | None = None

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self._combinations[-1].nbytes if self._combinations else 0)

    def failing_for(self, shares: Floats) -> "Mixture":
        components = raised(self.components.swapaxes(0, 1), shares[:, None], level=0).swapaxes(0, 1)
        return Mixture(self.weights, components, self.draw)

    def tilted_to(self, chances: Floats) -> "Mixture":
        """With these chances (k,) of the top level, or its own where they are NaN. All classes' odds move alike."""
        components, weights = self.components.copy(), self.weights / self.weights.sum()
        for treatment in np.flatnonzero(~np.isnan(chances)):
            own, low, high = components[treatment], -_MOST_TILT, _MOST_TILT
            while high - low > 1e-6:
                middle = (low + high) / 2
                top = own[-1] * np.exp(middle)
                is_short = weights @ (top / (top + own[:-1].sum(axis=0))) < chances[treatment]
                low, high = (middle, high) if is_short else (low, middle)
            own[-1] *= np.exp(low)
            own /= own.sum(axis=0)
        return Mixture(self.weights, components, self.draw)

    def settled(self, levels: Histories) -> "Mixture":
        """The belief in which each treatment that has one of these levels (k,) always gives it."""
        sure = (levels[:, None] == np.arange(self.levels))[:, :, None]
        return Mixture(self.weights, np.where((levels == UNTRIED)[:, None, None], self.components, sure), self.draw)

    @cached_property
    def _log_components(self) -> Floats:
        return np.log(self.components).reshape(-1, len(self.weights))

    def posterior(self, histories: Histories) -> Floats:
        """P(class | history) as (n, C)."""
        rows, treatments = np.nonzero(histories != UNTRIED)
        seen, columns = np.unique(treatments * self.levels + histories[rows, treatments], return_inverse=True)
        results = np.zeros((len(histories), len(seen)))
        results[rows, columns] = 1
        scores = results @ self._log_components[seen]
        scores -= scores.max(axis=1, keepdims=True)
        np.exp(scores, out=scores)
        scores *= self.weights
        scores /= scores.sum(axis=1, keepdims=True)
        return scores

    def predict(self, histories: Histories) -> Floats:
        return self._remembered(histories, b"", lambda batch: self.outcomes(self.posterior(batch)))

    def predict_with_rho(self, histories: Histories, allowed: Flags, ceilings: Ints) -> tuple[Floats, Floats]:
        def both(batch: Histories) -> Floats:
            posterior = self.posterior(batch)
            chances = np.einsum("nc,nc->n", posterior, self.class_chances(batch, allowed, ceilings))
            return np.column_stack([chances, self.outcomes(posterior).reshape(-1, self.treatments * self.levels)])

        found = self._remembered(histories, allowed.tobytes() + ceilings.tobytes(), both)
        return found[:, 1:].reshape(-1, self.treatments, self.levels), found[:, 0].clip(0, 1)

    def _remembered(self, histories: Histories, question: bytes, answer: Callable[[Histories], Floats]) -> Floats:
        if not 0 < len(histories) <= _FEW_HISTORIES:
            return np.concatenate([answer(batch) for batch in _batches(histories)])
        keys: list[Hashable] = [question + history.tobytes() for history in histories]
        return np.array(self._forecasts.each(keys, lambda rows: list(answer(histories[rows]))))

    def class_chances(self, histories: Histories, allowed: Flags, ceilings: Ints) -> Floats:
        """ρ within each class, as (n, C)."""
        best = best_levels(histories, allowed)
        untried = ((histories == UNTRIED) & allowed).astype(np.float64)
        chances = np.ones((len(histories), len(self.weights)))
        for level in set(best.tolist()) - {UNTRIED}:
            rows, ceiling = best == level, int(ceilings[level])
            if ceiling not in self._log_at_most:
                above = self.optimistic[:, ceiling + 1 :].sum(axis=1)
                self._log_at_most[ceiling] = np.log(np.maximum(1 - above, _FLOOR))
            chances[rows] = 1 - np.exp(untried[rows] @ self._log_at_most[ceiling])
        return chances

    def by_draw(self, history: Histories, draw: Ints) -> Floats:
        """P(class | history) within each draw, or each set of draws that `draw` (C,) numbers, as (C,)."""
        posterior = np.maximum(self.posterior(history[None])[0], 1e-300)
        return np.asarray(posterior / np.bincount(draw, posterior)[draw])

    def outcomes(self, posterior: Floats) -> Floats:
        """The chances (n, k, m) under these weights (n, C) of the classes."""
        flat = posterior @ self.components.reshape(-1, len(self.weights)).T
        return flat.reshape(len(posterior), self.treatments, self.levels)

    def _all_at_most(self, parts: Ints) -> Floats:
        """Within each class, the chance (sets, m − 1, C) that no treatment in a row of `parts` tops each level.

        A treatment that repeats the one before it in its row counts once.
        """
        at_most = self.components[:, :-1].cumsum(axis=1)
        together = at_most[parts[:, 0]]
        for before, part in pairwise(parts.T):
            together[part != before] *= at_most[part[part != before]]
        return together

    def any_at_top(self, parts: Sequence[int]) -> Floats:
        """Within each class, the chance that one of these treatments gives the top level."""
        return np.asarray(1 - (1 - self.components[list(parts), -1]).prod(axis=0))

    def predict_combinations(self, histories: Histories, goal: Goal) -> Floats:
        parts, kept = goal.parts[self.treatments :], self._combinations
        wanted = np.asarray(goal.allowed[parts].all(axis=1))
        if kept is None or not (np.array_equal(kept[0], parts) and np.array_equal(kept[1], wanted)):
            kept = self._combinations = parts, wanted, self._all_at_most(parts[wanted])
        at_most = self.posterior(histories) @ kept[2].reshape(-1, len(self.weights)).T
        chances = np.zeros((len(histories), len(parts), self.levels))
        chances[:, wanted] = np.diff(at_most.reshape(len(histories), *kept[2].shape[:2]), prepend=0, append=1)
        return chances.clip(min=0)

    def _size(self, lattice: Lattice) -> TableSize:
        half_table = lattice.radix ** ((len(lattice.free) + 1) // 2) * len(self.weights)
        return TableSize(lattice.size, 17 * lattice.size + 32 * half_table, lattice.size)

    def _tabulate(self, lattice: Lattice) -> StateTable:
        started = (lattice.root != UNTRIED).any()
        weights = self.posterior(lattice.root[None])[0] if started else self.weights / self.weights.sum()
        mass, nothing_better = self.masses(lattice, weights)
        chance = np.divide(nothing_better, mass, out=nothing_better, where=mass > 0)
        np.subtract(1, chance, out=chance).clip(0, 1, out=chance)
        if best_levels(lattice.root, lattice.allowed) == UNTRIED:
            chance[0] = 1
        return StateTable(lattice, chance, mass, weights, self.components[lattice.free], np.empty((0, 0, 0)))

    def masses(self, lattice: Lattice, weights: Floats) -> tuple[Floats, Floats]:
        """P(state) and P(state, and nothing better untried), in the precision of the root's `weights`."""
        components = self.components[lattice.free]
        mass = _state_sums(weights, np.ones_like(components[:, 0]), components[:, : lattice.levels])

        # The states whose best level is at most `level` form a smaller lattice in a corner of the whole, so each pass
        # overwrites a corner of the pass before.
        nothing_better = np.empty(0)
        root_best = int(best_levels(lattice.root, lattice.allowed))
        for level in range(lattice.levels - 1, max(root_best, 0) - 1, -1):
            if level == lattice.ceilings[level] == lattice.levels - 1 and self.optimistic is self.components:
                corner = _completed_sums(mass, lattice)
            else:
                at_most = self.optimistic[lattice.free, : lattice.ceilings[level] + 1].sum(axis=1)
                corner = _state_sums(weights, at_most, components[:, : level + 1])
            if level == lattice.levels - 1:
                nothing_better = corner
            else:
                nothing_better[_corner_states(lattice, level + 2)] = corner
        return mass, nothing_better


def pooled(mixtures: Sequence[Mixture], shares: Floats, most: int) -> Mixture:
    """One mixture for a subject who follows each of these with its share, thinned to about `most` components."""
    weights, components, draws = [], [], []
    room = most / sum(len(mixture.weights) for mixture in mixtures)
    for mixture, share in zip(mixtures, shares, strict=True):
        size = len(mixture.weights) if room >= 1 else max(round(share * most), _FEWEST_POOLED)
        kept, own = systematic_sample(mixture.weights, size)
        weights.append(share * own / own.sum())
        components.append(mixture.components[:, :, kept])
        draws.append(mixture.draw[kept])
    return Mixture(np.concatenate(weights), np.concatenate(components, axis=2), np.concatenate(draws))


def _batches(histories: Histories) -> list[Histories]:
    return [histories[start : start + _BATCH] for start in range(0, max(len(histories), 1), _BATCH)]


def _state_sums(weights: Floats, untried: Floats, tried: Floats) -> Floats:
    """Σ_c w_c Π_a factor(a, digit, c) for every state, from the factors (u, C) of digit 0 and (u, digits − 1, C)."""
    factors = np.concatenate([untried[:, None], tried], axis=1, dtype=weights.dtype)
    halves = []
    for table, half in zip((weights[None], np.ones_like(weights[None])), np.array_split(factors, 2), strict=True):
        for factor in half:
            table = (factor[:, None] * table).reshape(-1, len(weights))
        halves.append(table)
    low, high = halves
    return (high @ low.T).ravel()


def _completed_sums(mass: Floats, lattice: Lattice) -> Floats:
    """For every state, the mass of its completions in which each treatment has a digit. This needs no classes."""
    free, sums = len(lattice.free), np.empty_like(mass)
    shaped, tried = sums.reshape((lattice.radix,) * free), (slice(1, None),)
    shaped[tried * free] = mass.reshape(shaped.shape)[tried * free]
    for axis in range(free - 1, -1, -1):
        untried, *results = (shaped[(*tried * axis, slice(digit, digit + 1))] for digit in range(lattice.radix))
        np.add(results[0], results[1] if len(results) > 1 else 0, out=untried)
        for result in results[2:]:
            untried += result
    return sums


def _corner_states(lattice: Lattice, digits: int) -> Ints:
    states = np.zeros(1, np.int64)
    for stride in lattice.strides:
        states = np.add.outer(np.arange(digits) * stride, states).ravel()
    return states
