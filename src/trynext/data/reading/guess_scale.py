"""The part of a guess that is about numbers: which columns are outcomes, of what kind, and which end is good."""

import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from trynext.data.cells.headings import is_measurement_name, mostly_suggest, names_a_bad_thing, suggests
from trynext.data.cells.text import fold, number_text
from trynext.data.reading.hints import tally
from trynext.data.reading.levels import doubt_about
from trynext.data.reading.outcomes import Outcomes, distinct_numbers, kind_of
from trynext.numerics.arrays import Floats

# Words for outcomes, each from worst to best.
_RANKS = (
    ("failure", "failed", "fail", "partial", "improved", "success", "cure", "cured"),
    ("pd", "sd", "pr", "cr"),
    ("no response", "non-response", "partial response", "response", "complete response", "remission"),
    ("worse", "unchanged", "same", "better"),
    ("bad", "poor", "fair", "good", "excellent"),
)
_MOST_CODES = 4


def numeric_family(columns: list[Outcomes]) -> tuple[list[Outcomes], list[Outcomes]]:
    """The columns of numbers that seem to be treatments, and those that seem to describe the subjects."""
    numeric = [each for each in columns if kind_of([each]) == "numbers" or (each.failures == each.filled).all()]
    numeric = [each for each in numeric if not (each.cells(each.is_reading) or is_measurement_name(each.column.name))]
    if drugs := [each for each in numeric if suggests(each.column.name, "antibiotic")]:
        codes = distinct_numbers(drugs)
        are_codes = len(codes) <= _MOST_CODES
        return [each for each in numeric if are_codes and np.isin(distinct_numbers([each]), codes).all()], []
    limits = [_limit([each]) for each in numeric]
    shared = max(filter(None, limits), key=limits.count, default=None)
    ends = [at for at, each in enumerate(numeric) if (shared and limits[at] == shared) or each.cells(each.failures)]
    if shared and len(ends) > 1:
        # A solver that never reached the time limit stands beside those that did.
        before = [each for each in numeric[: ends[0]] if distinct_numbers([each]).max(initial=0) > shared]
        family = [each for each in numeric[ends[0] if before else 0 :] if not (distinct_numbers([each]) > shared).any()]
        return family, [each for each in numeric if each not in family]
    clean = [each for each in numeric if not each.cells(each.filled & ~each.is_number & ~each.failures)]
    return (numeric if 4 * len(clean) >= 3 * len(columns) else []), []


def _cells(columns: Sequence[Outcomes]) -> Floats:
    found = [each.numbers[each.column.codes][(each.filled & each.is_number)[each.column.codes]] for each in columns]
    return np.concatenate(found)


def _limit(columns: Sequence[Outcomes]) -> float | None:
    """The largest number, if so many cells hold just that one that it seems to be a time limit."""
    cells = _cells(columns)
    top = cells.max(initial=0)
    # Shares and percentages end at 1 and at 100, whichever end is good.
    is_limit = top > _MOST_CODES and top != 100 and (cells == top).sum() > max(1, len(cells) / 50)
    return float(top) if is_limit and doubt_about(np.unique(cells)) else None


def scale_flags(
    columns: Sequence[Outcomes], treatments: Sequence[str], options: dict[str, Any], remarks: list[str]
) -> bool:
    """Add what orders the outcomes to `options`, and say what that assumes. False if they are raw measurements."""
    kind = kind_of(columns)
    names = [each.column.name for each in columns]
    is_bad = any(map(names_a_bad_thing, [*names[: len(names) == 1], PurePath(columns[0].table.source.name).name]))
    if kind == "words":
        words = [text for text, _ in tally([(each, each.filled) for each in columns])]
        for ranks in (ranks for ranks in _RANKS if set(map(fold, words)) <= set(ranks)):
            options["levels"] = sorted(words, key=lambda word: ranks.index(fold(word)))
    elif kind == "yes or no":
        options["lower_is_better"] = is_bad
        remarks.append(f"It takes {'no' if is_bad else 'yes'} as the good outcome.")
    elif kind == "numbers":
        numbers, failures = distinct_numbers(columns), tally([(each, each.failures) for each in columns])
        are_drugs = mostly_suggest(treatments, "antibiotic")
        if any(each.cells(each.is_reading & each.filled) for each in columns) and are_drugs:
            return False
        if are_drugs and 1 < len(numbers) <= _MOST_CODES and not doubt_about(numbers):
            cells = _cells(columns)
            is_bad = is_bad or (cells == numbers[0]).sum() > (cells == numbers[-1]).sum()
            options["levels"] = list(map(number_text, numbers[::-1] if is_bad else numbers))
            remarks.append(f"It takes the code {options['levels'][-1]} as best. Look that up: the file does not say.")
            return True
        if len(numbers) > 1 and (failures or doubt_about(numbers)):
            if are_drugs:
                return False
            limit = _limit(columns) or (_above(numbers[-1]) if failures else None)
            is_bad = is_bad or bool(limit)
            options["continuous"] = True
            options["recode"] = {text: number_text(limit or 0) for text, _ in failures}
        options["lower_is_better"] = is_bad
        remarks.append(f"It takes {'small' if is_bad else 'large'} numbers as good.")
    return True


def _above(number: float) -> float:
    """The next number of one significant digit."""
    unit = 10.0 ** math.floor(math.log10(number)) if number > 0 else 1.0
    return float(f"{(number // unit + 1) * unit:.1g}")
