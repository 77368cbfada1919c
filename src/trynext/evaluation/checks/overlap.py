"""Positivity, the one assumption that data can show: which treatments were seen after which histories."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.evidence.evidence import Evidence
from trynext.evidence.wording import Gap, Uncovered, gap_warnings, gaps, uncovered, uncovered_warnings
from trynext.numerics.arrays import Ints, distinct_rows

_LONGEST_HISTORY = 3
_HISTORIES_KEPT = 20


@dataclass(frozen=True)
class History:
    """`subjects` had these `results`. `then` counts, for every other treatment, those who went on to have it."""

    results: dict[str, str]
    subjects: int
    then: dict[str, int]
    in_ranges: bool = False

    @property
    def never(self) -> list[str]:
        return [treatment for treatment, count in self.then.items() if not count]

    def __str__(self) -> str:
        return ", ".join(
            f"{treatment}{' ' if self.in_ranges else '='}{level}" for treatment, level in self.results.items()
        )


@dataclass(frozen=True)
class Coverage:
    """The `histories` of `length` results. `share` of their untried treatments were seen after them, by subject."""

    length: int
    histories: int
    share: float


@dataclass(frozen=True)
class Overlap:
    """Histories without the top level count, since only they leave something to decide.

    A log's histories are its subjects' first results, as a set. In unordered data each single result is a history.
    `histories` holds the commonest ones. `first` is the share of the treatments that a log ever began with, and
    `uncovered` names those that were hardly ever tried after some results. A group counts as one subject.
    """

    coverage: tuple[Coverage, ...]
    histories: tuple[History, ...]
    gaps: tuple[Gap, ...]
    warnings: list[str]
    first: float | None = None
    uncovered: tuple[Uncovered, ...] = ()

    def to_dict(self) -> dict[str, object]:
        return {
            "coverage": [asdict(coverage) for coverage in self.coverage],
            "histories": [
                {"results": dict(each.results), "subjects": each.subjects, "then": dict(each.then)}
                for each in self.histories
            ],
            "gaps": [{**asdict(gap), "treatments": list(gap.treatments), "also": dict(gap.also)} for gap in self.gaps],
            "first": self.first,
            "uncovered": [{**asdict(one), "where": list(one.where)} for one in self.uncovered],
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

    def commonest(self, cohort: Cohort) -> Iterator[History]:
        names, levels = cohort.schema.treatments, cohort.schema.scale.levels
        for row in np.argsort(-self.subjects, kind="stable")[:_HISTORIES_KEPT]:
            results = {names[t]: levels[y] for t, y in zip(self.treatments[row], self.levels[row], strict=True)}
            then = {name: int(count) for name, count in zip(names, self.then[row], strict=True) if name not in results}
            yield History(results, int(self.subjects[row]), then, cohort.schema.scale.continuous)


def overlap(cohort: Cohort, evidence: Evidence | None = None) -> Overlap:
    evidence = evidence or Evidence.of(cohort)
    every = _single_results(evidence) if cohort.steps is None else _first_results(evidence)
    tallies = [tally for tally in every if len(tally.subjects) and tally.treatments.shape[1] < tally.then.shape[1]]
    histories = [history for tally in tallies for history in tally.commonest(cohort)]
    histories.sort(key=lambda history: -history.subjects)
    left_out, unidentified = gaps(evidence), uncovered(evidence)
    warnings = [*gap_warnings(left_out), *uncovered_warnings(unidentified)]
    coverage = tuple(tally.coverage() for tally in tallies)
    first = None if cohort.steps is None else float((cohort.steps == 0).any(axis=0).mean())
    return Overlap(coverage, tuple(histories[:_HISTORIES_KEPT]), tuple(left_out), warnings, first, tuple(unidentified))


def _first_results(evidence: Evidence) -> Iterator[_Tally]:
    records, top = evidence.records, len(evidence.schema.scale.levels) - 1
    for length in range(1, _LONGEST_HISTORY + 1):
        records = records.take(np.flatnonzero(((records.steps == length - 1) & (records.outcomes < top)).any(axis=1)))
        assert records.steps is not None
        treatments = np.nonzero((records.steps != UNTRIED) & (records.steps < length))[1].reshape(-1, length)
        levels = np.take_along_axis(records.outcomes, treatments, axis=1).astype(np.int64)
        first, history, _ = distinct_rows(treatments, levels)
        flags = np.column_stack([np.ones(len(history), bool), records.steps >= length])
        counts = records.count_groups(flags, history, len(first))
        yield _Tally(treatments[first], levels[first], counts[:, 0], counts[:, 1:])


def _single_results(evidence: Evidence) -> Iterator[_Tally]:
    counts = np.array([evidence.results_by_level(treatment)[:-1] for treatment in range(len(evidence.results))])
    treatments, levels = np.nonzero(counts.any(axis=2))
    subjects = counts[treatments, levels, treatments]
    counts[treatments, levels, treatments] = 0
    yield _Tally(treatments[:, None], levels[:, None], subjects, counts[treatments, levels])
