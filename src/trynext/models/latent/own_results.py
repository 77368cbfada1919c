"""Keeping the classes that all categories share from overruling one category's own results.

This is for a covariate such as the species, whose values are different kinds of subject. After a result that is rare
for one kind, the posterior moves to the classes of other kinds, and would take their rates along. So each class gets
*bounds*: it may depart from the kind's own record only as far as it holds some of that kind's successes, or failures.
A kind whose counts still contradict the model also gets *tilts*, which `anchoring.py` finds.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.schema import MISSING, UNTRIED
from trynext.models.latent.anchoring import anchoring_tilts
from trynext.models.levels import lowered, raised
from trynext.models.mixture import Mixture
from trynext.models.records import Records
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, Ints, sums_by, systematic_sample
from trynext.numerics.rates import dependence, deviance, wilson
from trynext.runtime.progress import working

# Values are different kinds if one's rate of success or testing lies this far from the rest's, by this G statistic.
_KIND_GAP, _KIND_EVIDENCE = 0.5, 16.0
# A kind's own record allows a rate up to its one-sided 90% bound: 10% after 0 of 15, and 62% after 0 of 1.
_OWN_REACH = 1.28
# Each success that a class holds takes this many e-folds off the pull of the ceiling.
_BACKING = 2.0
# These bound the work. Rarer kinds, and a kind's further patterns, would change little.
_MOST_KINDS, _MOST_PATTERNS = 500, 3000


@dataclass(frozen=True, eq=False)
class OwnResults:
    """`bounded` and `tilted` (n, 2) name a code and a treatment for each of the `bounds` and `tilts`.

    `bounds` (n, 2, S, C) are the floor and ceiling of the top level's chance, and `tilts` (n, m, S, C) log factors.
    """

    bounded: Ints
    bounds: NDArray[np.float16]
    tilted: Ints
    tilts: NDArray[np.float16]

    @classmethod
    def none(cls, levels: int, draws: int, classes: int) -> Self:
        names = np.empty((0, 2), np.int64)
        bounds, tilts = (np.empty((0, width, draws, classes), np.float16) for width in (2, levels))
        return cls(names, bounds, names, tilts)

    def apply(self, components: Floats, draws: Ints, codes: NDArray[np.int32]) -> None:
        """Change components (k, m, rows, C) in place. Each row is one draw at one row of codes."""
        for code in self.concerns(codes):
            has_code = (codes == code).any(axis=1)
            rows = slice(None) if has_code.all() else np.flatnonzero(has_code)
            own, (bounded, tilted) = components[:, :, rows], self._places[code]
            treatments = self.bounded[bounded, 1]
            own[treatments] = _within(own[treatments], self.bounds[bounded][:, :, draws[rows]].astype(np.float64))
            treatments = self.tilted[tilted, 1]
            moved = own[treatments] * np.exp(self.tilts[tilted][:, :, draws[rows]], dtype=np.float64)
            own[treatments] = moved / moved.sum(axis=1, keepdims=True)
            components[:, :, rows] = own

    def concerns(self, codes: NDArray[np.int32]) -> list[int]:
        """Those of the codes that have bounds or tilts."""
        return sorted(self._places.keys() & set(codes.ravel().tolist())) if self._places else []

    @cached_property
    def _places(self) -> dict[int, tuple[Ints, Ints]]:
        """Where each code's bounds and tilts are."""
        bounded, tilted = self.bounded[:, 0], self.tilted[:, 0]
        codes = {*bounded.tolist(), *tilted.tolist()}
        return {code: (np.flatnonzero(bounded == code), np.flatnonzero(tilted == code)) for code in codes}

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, codes: int, treatments: int, shape: tuple[int, int, int]) -> Self:
        """`shape` is (m, S, C)."""
        most = np.array([codes, treatments]) - 1
        bounded, tilted = (stored(arrays, name, np.int64, (None, 2), 0, most) for name in ("bounded", "tilted"))
        bounds = stored(arrays, "bounds", np.float16, (len(bounded), 2, *shape[1:]), 0, 1)
        return cls(bounded, bounds, tilted, stored(arrays, "tilts", np.float16, (len(tilted), *shape), -50, 50))


class _Kind(NamedTuple):
    """One value's subjects. `members` (S·C,) and `counts` (u, m, S·C) spread them and their results over the classes.

    `used` names the u treatments that they have results for, of which `successes` are at the top level.
    """

    code: int
    value: int
    used: Ints
    successes: Floats
    results: Floats
    members: Floats
    counts: Floats


def held_kinds(
    empty: OwnResults, records: Records, codes: list[NDArray[np.int32]], mixture_of: Callable[[int, int], Mixture]
) -> OwnResults:
    """`codes` has the code of each categorical covariate's values.

    `mixture_of` takes a covariate and a value to the model's mixture, with one component for each draw and class.
    """
    levels, draws, classes = empty.tilts.shape[1:]
    scores = [_kind_score(records, values, levels - 1) for values in records.cells.T]
    if levels < 2 or max(scores, default=0) <= 0:
        return empty
    covariate = int(np.argmax(scores))
    values, code_of = records.cells[:, covariate], codes[covariate]
    sizes = np.bincount(values[values != MISSING], records.weights[values != MISSING])
    kinds = [
        _spread(int(code_of[value]), value, records.take(values == value), mixture_of(covariate, value), draws)
        for value in np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_KINDS)].tolist()
        if (code_of == code_of[value]).sum() == 1
    ]
    usual, parts = _usual_rates(kinds, records.outcomes.shape[1], draws * classes), [empty]
    # Only a kind with many subjects needs tilts, which take nearly all of the time.
    work = [len(kind.used) * int(min(kind.results.max(initial=0), _MOST_PATTERNS)) for kind in kinds]
    with working("Holding the model to each category's results", 100) as advance:
        for kind, own_work in zip(kinds, work, strict=True):
            mixture, own = mixture_of(covariate, kind.value), records.take(values == kind.value)
            parts.append(_held(kind, mixture, own, usual[kind.used], draws))
            advance(100 * own_work / max(sum(work), 1))
    return OwnResults(*(np.concatenate([getattr(part, name) for part in parts]) for name in empty.to_arrays()))


def _held(kind: _Kind, mixture: Mixture, records: Records, usual: Floats, draws: int) -> OwnResults:
    names, components = np.column_stack([np.full_like(kind.used, kind.code), kind.used]), mixture.components[kind.used]
    bounds = _bounds(kind, components[:, -1], usual)
    held = _within(components, bounds)
    tilts = anchoring_tilts(mixture.weights, held, kind.counts, draws, records, kind.used)
    binds, moves = (abs(held - components) > 1e-3).any(axis=(1, 2)), tilts.any(axis=(1, 2))
    by_draw = draws, len(mixture.weights) // draws
    kept = [part.reshape(*part.shape[:2], *by_draw).astype(np.float16) for part in (bounds, tilts)]
    return OwnResults(names[binds], kept[0][binds], names[moves], kept[1][moves])


def _spread(code: int, value: int, records: Records, mixture: Mixture, draws: int) -> _Kind:
    used, top = np.flatnonzero(records.results), mixture.levels - 1
    rows, weights = systematic_sample(records.weights, _MOST_PATTERNS)
    members = np.maximum(mixture.posterior(records.outcomes[rows]), 1e-300).reshape(len(rows), draws, -1)
    members = (members * (weights[:, None] / members.sum(axis=2))[:, :, None]).reshape(len(rows), -1)
    counts = np.stack([(records.outcomes[rows][:, used] == level).T @ members for level in range(top + 1)], axis=1)
    successes, results = (records.weights @ (records.outcomes[:, used] >= level) for level in (top, 0))
    return _Kind(code, value, used, successes, results, members.sum(axis=0), counts)


def _usual_rates(kinds: list[_Kind], treatments: int, components: int) -> Floats:
    """For each treatment and class, the overall success rate of the kinds that the class learnt it from."""
    sums, totals = np.full((treatments, components), 0.5), np.ones((treatments, components))
    for kind in kinds:
        results = kind.counts.sum(axis=1)
        sums[kind.used] += (kind.successes / kind.results)[:, None] * results
        totals[kind.used] += results
    return np.asarray(sums / totals)


def _bounds(kind: _Kind, chances: Floats, usual: Floats) -> Floats:
    """The floors and ceilings (u, 2, S·C), for classes with these chances of the top level.

    A class that does worse than its kinds usually do has a mechanism of its own, which may well carry over. So the
    floor is lower by that odds ratio. The ceiling makes no such allowance, since hope needs evidence.
    """
    low, high = (end[:, None] for end in wilson(kind.successes, kind.results, _OWN_REACH))
    rate, tested = (kind.successes / kind.results)[:, None], kind.counts.sum(axis=1)
    successes = kind.counts[:, -1] + rate * (kind.members - tested)
    odds = low / (1 - low) * np.minimum(chances / np.maximum(1 - chances, 1e-9) * (1 - usual) / usual, 1)
    floors = odds / (1 + odds) * np.exp(-_BACKING * (kind.members - successes))
    return np.stack([floors, 1 - (1 - high) * np.exp(-_BACKING * successes)], axis=1).clip(0, 1)


def _kind_score(records: Records, values: NDArray[np.int32], top: int) -> float:
    """How much a covariate says about what is tested and what works, or 0 if its values are not different kinds."""
    size, weights, outcomes = values.max() + 2, records.weights[:, None], records.outcomes
    tried, worked = (sums_by(values + 1, size, weights * flags) for flags in (outcomes != UNTRIED, outcomes == top))
    subjects = np.broadcast_to(sums_by(values + 1, size, weights), tried.shape)
    differs, score = False, 1.0
    for hits, trials in ((tried, subjects), (worked, tried)):
        other_hits, others = hits.sum(axis=0) - hits, trials.sum(axis=0) - trials
        gap = abs(hits / np.maximum(trials, 1e-9) - other_hits / np.maximum(others, 1e-9))
        evidence = (
            deviance(hits.sum(axis=0), trials.sum(axis=0)) - deviance(hits, trials) - deviance(other_hits, others)
        )
        differs |= bool(((gap >= _KIND_GAP) & (evidence >= _KIND_EVIDENCE)).any())
        score += max(dependence(hits, trials), 0)
    return score * differs


def _within(components: Floats, bounds: Floats) -> Floats:
    """Components (treatments, m, ...) whose top level lies within `bounds` (treatments, 2, ...)."""
    top = components[:, -1]
    excess = np.maximum(1 - bounds[:, 1] / np.maximum(top, 1e-30), 0)
    shortfall = np.maximum(bounds[:, 0] - top, 0) / np.maximum(1 - top, 1e-30)
    return raised(lowered(components.swapaxes(0, 1), excess), shortfall).swapaxes(0, 1)
