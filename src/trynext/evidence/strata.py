"""Sorting subjects by the practice that they were treated under.

A guideline or a panel may depend on the species, on a ward and a specimen together, or on being under 18. One
subgroup's results would then hide the others' gap. So we grow a decision tree that predicts from the covariates what
was tried. Its leaves are *segments*, and segments whose practice is alike make one *stratum*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.models.records import Codes, Records
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Ints, members, systematic_sample
from trynext.numerics.rates import angles, deviance

# Few searches go further, so later steps say little about who gets which guideline.
_STEPS_COMPARED = 3
# Practice differs if some rate does by this much on the arcsine scale: 0% against 6%, or 50% against 74%.
_LEAST_CONTRAST = 0.25
# The G statistic must pass twice the log of the number of tests by this much. About one split in 100 is then chance.
_SPLIT_MARGIN, _MERGE_MARGIN = 6.0, 4.0
# A number's cuts are much alike, so they count as this many tests.
_TESTS_OF_A_NUMBER = 10
# A range of numbers needs this many subjects, so that a cut gives no single subject's number away.
_FEWEST_IN_A_RANGE = 5
# These bound the work: cuts tried at once, segments, subjects, and sums for one node.
_CUTS_AT_ONCE, _MOST_SEGMENTS, _MOST_SUBJECTS, _MOST_SUMS = 64, 128, 100_000, 20_000_000


@dataclass(frozen=True, eq=False)
class Strata:
    """Split i moves some subjects of segment `parents[i]` to the new segment i + 1. All start in segment 0.

    Those move whose categorical covariate has the code `values[i]`, or whose number is at most that. A blank number
    never moves. `of_segment` numbers each segment's stratum.
    """

    parents: Ints
    covariates: Ints
    values: Floats
    of_segment: Ints

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        if len(cohort) > _MOST_SUBJECTS and cohort.schema.numeric:
            cohort = cohort.take(np.argsort(cohort.numbers[:, 0])[:: len(cohort) // _MOST_SUBJECTS + 1])
        distinct = [np.unique(column, return_inverse=True) for column in cohort.numbers.T]
        records = Records.of(cohort, np.column_stack([cohort.categories, *(ranks for _, ranks in distinct)]))
        table, count = records.cells.astype(np.float64), cohort.categories.shape[1]
        for place, (numbers, _) in enumerate(distinct, count):
            table[:, place] = numbers[records.cells[:, place]]
        return cls.grown(records, table, cohort.schema)

    @classmethod
    def grown(cls, records: Records, table: Floats, schema: Schema) -> Self:
        """`table` has each record's codes and then its numbers, or only the codes."""
        width = (_STEPS_COMPARED + 1) * 2 * len(schema.treatments) * max(table.shape[1], 1)
        rows, weights = systematic_sample(records.weights, max(_MOST_SUMS // width, 2000))
        counts, table = _choices(records.take(rows), weights, len(schema.scale.levels) - 1), table[rows]
        parts, splits, waiting = [np.arange(len(rows))], list[tuple[int, int, float]](), [0] * bool(counts.size)
        while waiting and len(parts) < _MOST_SEGMENTS:
            own = parts[segment := waiting.pop(0)]
            if split := _best_split(counts[own], table[own], len(schema.categorical)):
                moves = _passes(table[own, split.covariate], split.value, split.covariate < len(schema.categorical))
                splits.append((segment, split.covariate, split.value))
                waiting += [segment, len(parts)]
                parts[segment] = own[~moves]
                parts.append(own[moves])
        parents, covariates, values = np.reshape(splits, (-1, 3)).T
        strata = _merged([counts[own].sum(axis=0) for own in parts], [weights[own].sum() for own in parts])
        return cls(parents.astype(np.int64), covariates.astype(np.int64), values.astype(np.float64), strata)

    def segments(self, categories: Codes, numbers: Floats, unknown: Flags | None = None) -> Ints:
        """Each subject's segment, or -1 if that depends on a covariate which is `unknown` (n, p)."""
        segments, count = np.zeros(len(categories), np.int64), categories.shape[1]
        for new, (parent, covariate, value) in enumerate(self._splits(), 1):
            rows = np.flatnonzero(segments == parent)
            column = categories[rows, covariate] if covariate < count else numbers[rows, covariate - count]
            segments[rows[_passes(column, value, covariate < count)]] = new
            if unknown is not None:
                segments[rows[unknown[rows, covariate]]] = -1
        return segments

    def possible(self, profile: Profile) -> Flags:
        """The segments in which such a subject may lie."""
        possible, unknown, count = [True], profile.unknown.tolist(), len(profile.categories)
        own = [*profile.categories.tolist(), *profile.numbers.tolist()]
        for parent, covariate, value in self._splits():
            moves = own[covariate] == value if covariate < count else own[covariate] <= value
            possible.append(possible[parent] and (moves or unknown[covariate]))
            possible[parent] &= unknown[covariate] or not moves
        return np.array(possible)

    def path(self, segment: int) -> Iterator[tuple[int, float, bool]]:
        """The covariate and value of each split on the way to a segment, and whether its subjects moved."""
        for new, (parent, covariate, value) in reversed(list(enumerate(self._splits(), 1))):
            if segment in (parent, new):
                yield covariate, value, segment == new
                segment = parent

    def _splits(self) -> Iterator[tuple[int, int, float]]:
        return zip(self.parents.tolist(), self.covariates.tolist(), self.values.tolist(), strict=True)

    def to_arrays(self) -> Arrays:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        values = stored(arrays, "values", np.float64, (None,))
        count = len(values)
        return cls(
            stored(arrays, "parents", np.int64, (count,), 0, np.arange(count)),
            stored(arrays, "covariates", np.int64, (count,), 0, len(schema.covariates) - 1),
            values,
            stored(arrays, "of_segment", np.int64, (count + 1,), 0, count),
        )


class _Split(NamedTuple):
    merit: float
    covariate: int
    value: float


def _passes(column: NDArray[np.int32] | Floats, value: float, is_categorical: bool) -> Flags:
    return np.asarray(column == value if is_categorical else column <= value)


def _choices(records: Records, weights: Floats, top: int) -> Floats:
    """For each record and each choice that varies (r, 2, choices): whether it was made, and whether it arose.

    They are taken so that they depend on the practice rather than on how often treatments work.
    """
    tried, works = records.outcomes != UNTRIED, records.outcomes == top
    in_need = works.sum(axis=1, keepdims=True) == works
    choices = [(tried & in_need, in_need)]
    if records.steps is None:
        choices.append((tried & ~in_need, ~in_need))
    for step in () if records.steps is None else range(_STEPS_COMPARED):
        chosen = np.asarray(records.steps == step)
        choices.append((chosen, np.broadcast_to(chosen.any(axis=1, keepdims=True), chosen.shape)))
    made, arose = (np.hstack(part) for part in zip(*choices, strict=True))
    varies = made.any(axis=0) & (made != arose).any(axis=0)
    return np.stack([made[:, varies], arose[:, varies]], axis=1) * weights[:, None, None]


def _contrasts(one: Floats, other: Floats) -> Floats:
    """The G statistic for each choice in these counts (..., 2, choices), or 0 where the rates lie close."""
    hits, trials, other_hits, others = one[..., 0, :], one[..., 1, :], other[..., 0, :], other[..., 1, :]
    gap = angles(hits / np.maximum(trials, 1e-9)) - angles(other_hits / np.maximum(others, 1e-9))
    apart, evidence = abs(gap) >= _LEAST_CONTRAST, np.zeros(gap.shape)
    if apart.any():
        hits, trials, other_hits, others = (part[apart] for part in (hits, trials, other_hits, others))
        whole, own, rest = deviance([hits + other_hits, hits, other_hits], [trials + others, trials, others])
        evidence[apart] = whole - own - rest
    return evidence


def _best_split(counts: Floats, table: Floats, categorical: int) -> _Split | None:
    total, columns = counts.sum(axis=0), list(table.T)
    tests = sum(len(np.unique(codes)) for codes in columns[:categorical])
    tests += _TESTS_OF_A_NUMBER * (len(columns) - categorical)
    least = 2 * np.log(max(tests, 1) * counts.shape[2]) + _SPLIT_MARGIN

    def merits(moved: Floats) -> Floats:
        contrasts = _contrasts(moved, total - moved)
        return np.asarray((contrasts * (contrasts > least)).sum(axis=-1))

    found = [_Split(0.0, 0, 0.0)]
    for covariate, column in enumerate(columns[:categorical]):
        codes, place = np.unique(column, return_inverse=True)
        merit = merits(np.array([counts[rows].sum(axis=0) for rows in members(place)]))
        found.append(_Split(float(merit.max()), covariate, float(codes[merit.argmax()])))
    for covariate, column in enumerate(columns[categorical:], categorical):
        order = np.argsort(column, kind="stable")[: np.count_nonzero(~np.isnan(column))]
        numbers, running = np.append(column[order], np.inf), counts[order].cumsum(axis=0)
        sizes = running[:, 1].max(axis=1)
        large = (sizes >= _FEWEST_IN_A_RANGE) & (total[1].max() - sizes >= _FEWEST_IN_A_RANGE)
        cuts = np.flatnonzero((numbers[1:] > numbers[:-1]) & large)
        while len(cuts):
            # A coarse pass, and then a finer one around its best cut.
            stride = -(-len(cuts) // _CUTS_AT_ONCE)
            merit = merits(running[cuts[::stride]])
            best = int(merit.argmax()) * stride
            if stride == 1 or not merit.any():
                found.append(_Split(float(merit.max()), covariate, _plainest(*numbers[cuts[best] :][:2])))
                break
            cuts = cuts[max(best - stride, 0) : best + stride + 1]
    best_split = max(found, key=lambda split: round(split.merit, 6))
    return best_split if best_split.merit else None


def _plainest(low: float, high: float) -> float:
    """A number of few digits from `low` up to just under `high`. Past all numbers, it is infinite."""
    if high == np.inf or (high == low + 1 and low == round(low)):
        return float(high if high == np.inf else low)
    rounded = (float(f"{low / 2 + high / 2:.{digits}g}") for digits in range(1, 18))
    return next((number for number in rounded if low <= number < high), float(low))


def _merged(counts: list[Floats], sizes: list[float]) -> Ints:
    """Each segment, from the largest, joins the stratum that it is most like, unless it differs from all."""
    strata, totals = np.zeros(len(counts), np.int64), list[Floats]()
    for segment in np.argsort(np.negative(sizes), kind="stable"):
        own = counts[segment]
        gaps = _contrasts(np.array([own] * len(totals)), np.array(totals)).max(axis=1) if totals else np.empty(0)
        if totals and gaps.min() <= 2 * np.log(own.shape[1]) + _MERGE_MARGIN:
            strata[segment] = np.argmin(gaps)
            totals[strata[segment]] = totals[strata[segment]] + own
        else:
            strata[segment] = len(totals)
            totals.append(own)
    return strata
