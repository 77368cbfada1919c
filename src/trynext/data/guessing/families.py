"""Which columns of numbers in a wide table are outcomes of one kind, and which describe the subjects."""

import re
from collections.abc import Sequence

import numpy as np

from trynext.data.cells.headings import is_measurement_name, suggests
from trynext.data.guessing import evidence
from trynext.data.guessing.draft import Draft
from trynext.data.guessing.scale import MOST_CODES, time_limit
from trynext.data.reading.outcomes import Outcomes, distinct_numbers, kind_of
from trynext.data.reading.raw_numbers import refuse_raw_tests

_MOST_COMPARED = 60
_FEWEST_ROWS = 10
_WORD = re.compile(r"[^\W_]+")


def numeric_family(columns: list[Outcomes], draft: Draft) -> tuple[list[Outcomes], list[Outcomes], str]:
    """The treatments, the subjects' features, and the reason."""
    numeric = [each for each in columns if kind_of([each]) == "numbers" or (each.failures == each.filled).all()]
    if drugs := [each for each in numeric if evidence.is_drug(each.column.name)]:
        refuse_raw_tests(drugs, are_drugs=True)
    numeric = [each for each in numeric if not (each.cells(each.is_reading) or is_measurement_name(each.column.name))]
    if drugs := [each for each in drugs if each in numeric]:
        codes = distinct_numbers(drugs)
        inside = numeric[numeric.index(drugs[0]) : numeric.index(drugs[-1]) + 1]
        same = [each for each in inside if np.isin(distinct_numbers([each]), codes).all()]
        draft.explain("left out", [each for each in numeric if each not in same], "no known drug. Add it if it is one")
        return same if len(codes) <= MOST_CODES else [], [], "named like drugs, with the same few codes"
    counters = [each for each in numeric if evidence.is_counter(each)]
    draft.explain("left out", counters, "a counter, such as a fold")
    numeric = [each for each in numeric if each not in counters]
    if measures := _by_measure(numeric):
        words = list(measures)
        word = words[draft.ask("Which measure is the outcome?", [f"{word!r} is the outcome" for word in words])]
        return _without_summaries(measures[word], draft), [], f"each holds the {word} of one treatment"
    numeric = _without_summaries(numeric, draft)
    if family := _with_one_limit(numeric):
        return family, [each for each in numeric if each not in family], "numbers that end at one time limit"
    clean = [each for each in numeric if not each.cells(each.filled & ~each.is_number & ~each.failures)]
    named = evidence.called(numeric, "feature") if len(numeric) <= _MOST_COMPARED else []
    family = _most_alike([each for each in numeric if each not in named])
    if 4 * len(clean) < 3 * (len(columns) - len(counters)) or 2 * len(family) < len(numeric) - len(named):
        return [], [], ""
    # A column after the treatments may well be another result, which must not be a covariate.
    features = [
        each
        for each in numeric[: numeric.index(family[0]) if family else 0]
        if each in named or _is_coarse(each, family)
    ]
    unlike = [each for each in numeric if each not in (*family, *features)]
    draft.explain("left out", unlike, "unlike the treatments' numbers. Add it if it is one")
    return family, features, "numbers of like range and spread"


def _by_measure(columns: list[Outcomes]) -> dict[str, list[Outcomes]]:
    """The columns that share a first or last word for what was measured, as `arima_rmse` and `ets_rmse` do."""
    for end in (-1, 0):
        found: dict[str, list[Outcomes]] = {}
        for each in columns:
            words = _WORD.findall(each.column.name.casefold())
            if len(words) > 1 and suggests(words[end], "bad thing", "good thing", "outcome", "performance"):
                found.setdefault(words[end], []).append(each)
        if found := {word: members for word, members in found.items() if len(members) > 1}:
            return found
    return {}


def _without_summaries(columns: list[Outcomes], draft: Draft) -> list[Outcomes]:
    """Less any column that is the least, the greatest, the mean or the sum of the others beside it."""
    if not 2 < len(columns) <= _MOST_COMPARED or len(columns[0].table) < _FEWEST_ROWS:
        return columns
    cells = np.array([each.row_numbers[:1_000] for each in columns])
    for place, each in reversed(list(enumerate(columns))):
        others = np.delete(cells, place, axis=0)
        runs = [others[start:place] for start in range(place - 1)] + [others]
        summaries = (summary(run, axis=0) for run in runs for summary in (np.min, np.max, np.mean, np.sum))
        is_twin = any(np.isclose(cells[place], other, rtol=2e-3).mean() > 0.9 for other in others)
        if not is_twin and any(np.isclose(cells[place], summary, rtol=2e-3).mean() > 0.98 for summary in summaries):
            draft.explain("left out", [each], "a summary of other columns, and no treatment")
            return _without_summaries([other for other in columns if other is not each], draft)
    return columns


def _with_one_limit(numeric: list[Outcomes]) -> list[Outcomes]:
    limits = [time_limit([each]) for each in numeric]
    shared = max(filter(None, limits), key=limits.count, default=None)
    ends = [at for at, each in enumerate(numeric) if (shared and limits[at] == shared) or each.cells(each.failures)]
    if not shared or len(ends) < 2:
        return []
    # A solver that never reached the time limit stands beside those that did.
    before = [each for each in numeric[: ends[0]] if distinct_numbers([each]).max(initial=0) > shared]
    before += evidence.called(numeric[: ends[0]], "feature")
    family = [each for each in numeric[ends[0] if before else 0 :] if not (distinct_numbers([each]) > shared).any()]
    return [each for each in family if not _is_coarse(each, family) or numeric.index(each) >= ends[0]]


def _is_coarse(each: Outcomes, family: Sequence[Outcomes]) -> bool:
    """Whether a column has far fewer values than the outcomes have, as a setting of an experiment does."""
    return bool(3 * each.filled.sum() < np.median([other.filled.sum() for other in family]))


def _most_alike(columns: list[Outcomes]) -> list[Outcomes]:
    """The longest run of columns whose ends are linked by like ranges, spreads and numbers of values."""
    measured = [each for each in columns if len(distinct_numbers([each]))]
    if len(columns) > _MOST_COMPARED or len(measured) < 2 or len(columns[0].table) < _FEWEST_ROWS:
        return columns
    low, high = np.array([evidence.central_range(each.row_numbers) for each in measured]).T
    counts, width = np.array([each.filled.sum() for each in measured]), high - low
    # One treatment may be better than another by more than the spread of either.
    near = np.maximum.outer(low, low) - np.minimum.outer(high, high) <= np.minimum.outer(width, width)
    linked = near & (width[:, None] <= 5 * width) & (counts[:, None] <= 3 * counts)
    linked = (linked & linked.T) | np.eye(len(measured), dtype=bool)
    for _ in range(len(measured).bit_length()):
        linked = linked @ linked
    members = np.flatnonzero(max(linked[::-1], key=np.sum))
    first, last = (columns.index(measured[at]) for at in members[[0, -1]])
    return [each for each in columns[first : last + 1] if each not in measured or measured.index(each) in members]
