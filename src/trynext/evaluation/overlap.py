"""Positivity, the one assumption that data can show: which treatments were seen after which histories."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from trynext.arrays import Ints, distinct_rows
from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED
from trynext.display import counted
from trynext.errors import listed
from trynext.policy.training import ENOUGH_SUBJECTS

_LONGEST_HISTORY = 3
_HISTORIES_KEPT = 20


@dataclass(frozen=True)
class History:
    """`subjects` had these `results`. `then` counts, for every other treatment, those who went on to have it."""

    results: dict[str, str]
    subjects: int
    then: dict[str, int]

    @property
    def never(self) -> list[str]:
        return [treatment for treatment, count in self.then.items() if not count]

    def __str__(self) -> str:
        return ", ".join(f"{treatment}={level}" for treatment, level in self.results.items())


@dataclass(frozen=True)
class Coverage:
    """The `histories` of `length` results. `share` of their untried treatments were seen after them, by subject."""

    length: int
    histories: int
    share: float


@dataclass(frozen=True)
class Gap:
    """None of the `subjects` with this value of a covariate has a result for these treatments."""

    covariate: str
    value: str
    subjects: int
    treatments: tuple[str, ...]


@dataclass(frozen=True)
class Overlap:
    """Histories without the top level count, since only they leave something to decide.

    A log's histories are its subjects' first results, as a set. In unordered data each single result is a history.
    `histories` holds the commonest ones.
    """

    coverage: tuple[Coverage, ...]
    histories: tuple[History, ...]
    gaps: tuple[Gap, ...]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "coverage": [asdict(coverage) for coverage in self.coverage],
            "histories": [asdict(history) for history in self.histories],
            "gaps": [{**asdict(gap), "treatments": list(gap.treatments)} for gap in self.gaps],
        }


class _Tally(NamedTuple):
    """h histories of one length: their treatments and levels (h, length), subjects (h,) and later results (h, k)."""

    treatments: Ints
    levels: Ints
    subjects: Ints
    then: Ints

    @property
    def unseen(self) -> Ints:
        return (self.then == 0).sum(axis=1) - self.treatments.shape[1]

    def coverage(self) -> Coverage:
        length = self.treatments.shape[1]
        unseen = np.average(self.unseen, weights=self.subjects) / (self.then.shape[1] - length)
        return Coverage(length, len(self.subjects), float(1 - unseen))

    def commonest(self, cohort: Cohort, among: Ints) -> Iterator[History]:
        names, levels = cohort.schema.treatments, cohort.schema.scale.levels
        for row in among[np.argsort(-self.subjects[among], kind="stable")[:_HISTORIES_KEPT]]:
            results = {names[t]: levels[y] for t, y in zip(self.treatments[row], self.levels[row], strict=True)}
            then = {name: int(count) for name, count in zip(names, self.then[row], strict=True) if name not in results}
            yield History(results, int(self.subjects[row]), then)


def overlap(cohort: Cohort) -> Overlap:
    every = _single_results(cohort) if cohort.steps is None else _first_results(cohort, cohort.steps)
    tallies = [tally for tally in every if len(tally.subjects) and tally.treatments.shape[1] < tally.then.shape[1]]
    histories = [history for tally in tallies for history in tally.commonest(cohort, np.arange(len(tally.subjects)))]
    histories.sort(key=lambda history: -history.subjects)
    gaps = sorted(_gaps(cohort), key=lambda gap: -gap.subjects)
    warnings = [*(_history_warnings(cohort, tallies[0]) if tallies else ()), *_gap_warnings(gaps)]
    coverage = tuple(tally.coverage() for tally in tallies)
    return Overlap(coverage, tuple(histories[:_HISTORIES_KEPT]), tuple(gaps), warnings)


def _first_results(cohort: Cohort, steps: np.ndarray) -> Iterator[_Tally]:
    top = len(cohort.schema.scale.levels) - 1
    rows = np.arange(len(cohort))
    for length in range(1, _LONGEST_HISTORY + 1):
        latest = steps[rows] == length - 1
        rows = rows[(latest & (cohort.outcomes[rows] < top)).any(axis=1)]
        own_steps = steps[rows]
        treatments = np.nonzero((own_steps != UNTRIED) & (own_steps < length))[1].reshape(-1, length)
        levels = cohort.outcomes[rows[:, None], treatments].astype(np.int64)
        first, history, subjects = distinct_rows(treatments, levels)
        then = [np.bincount(history[column >= length], minlength=len(first)) for column in own_steps.T]
        yield _Tally(treatments[first], levels[first], subjects, np.column_stack(then))


def _single_results(cohort: Cohort) -> Iterator[_Tally]:
    tried = cohort.outcomes != UNTRIED
    below_top = range(len(cohort.schema.scale.levels) - 1)
    counts = np.zeros((tried.shape[1], len(below_top), tried.shape[1]), np.int64)
    for treatment, column in enumerate(cohort.outcomes.T):
        for level in below_top:
            counts[treatment, level] = tried[column == level].sum(axis=0)
    treatments, levels = np.nonzero(counts.any(axis=2))
    subjects = counts[treatments, levels, treatments]
    counts[treatments, levels, treatments] = 0
    yield _Tally(treatments[:, None], levels[:, None], subjects, counts[treatments, levels])


def _gaps(cohort: Cohort) -> Iterator[Gap]:
    names = np.array(cohort.schema.treatments, object)
    for (covariate, values), codes in zip(cohort.schema.categorical.items(), cohort.categories.T, strict=True):
        subjects = np.bincount(codes[codes != MISSING], minlength=len(values))
        unseen = np.ones((len(values) + 1, len(names)), bool)  # the last row takes MISSING
        for treatment, column in enumerate(cohort.outcomes.T):
            unseen[codes[column != UNTRIED], treatment] = False
        for code in np.flatnonzero((subjects >= ENOUGH_SUBJECTS) & unseen[:-1].any(axis=1)):
            yield Gap(covariate, values[code], int(subjects[code]), tuple(names[unseen[code]]))


def _history_warnings(cohort: Cohort, single: _Tally) -> Iterator[str]:
    lacking = np.flatnonzero((single.subjects >= ENOUGH_SUBJECTS) & (single.unseen > 0))
    if len(lacking):
        example = next(single.commonest(cohort, lacking))
        others = f" Such gaps follow {counted(len(lacking) - 1, 'other common result')}." if len(lacking) > 1 else ""
        began = "with" if cohort.steps is None else "who began with"
        yield (
            f"Poor overlap: none of the {example.subjects:,} subjects {began} {example} has a result for "
            f"{listed(example.never, 3)}.{others} Advice there rests on the model."
        )


def _gap_warnings(gaps: list[Gap]) -> Iterator[str]:
    if gaps:
        gap = gaps[0]
        others = f" Such gaps affect {counted(len(gaps) - 1, 'other value')}." if len(gaps) > 1 else ""
        yield (
            f"Poor overlap: none of the {gap.subjects:,} subjects with {gap.covariate} {gap.value!r} has a result for "
            f"{listed(gap.treatments, 3)}.{others} A policy leaves such treatments out for such subjects, unless "
            "allow_unobserved is set."
        )
