"""What a column is, by its cells, by its relation to others, and by the names that the rules know."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from trynext.data.cells.headings import suggests, without_test_label
from trynext.data.cells.text import MISSING_WORDS
from trynext.data.reading.outcomes import Outcomes, distinct_numbers, kind_of
from trynext.data.rules import Rules
from trynext.numerics.arrays import Flags, Floats, distinct_rows

_SAMPLED_VALUES = 60
_FEWEST_GROUPS = 10
_MOST_COUNTED = 100
_SEXES = frozenset({"m", "f", "w", "male", "female", "man", "woman", "männlich", "weiblich", "homme", "femme"})
_SPECIMEN = r"(?i)^(blood|blut|sang|urin|orina|sputum|wound|wund|csf|liquor|stool|stuhl|swab|abstrich|pus\b|tissue)"
_PERSON = r"(?i)^(dr|dra|dott|prof|mr|mrs|ms|herr|frau|mme)[. ]|(?-i:^\p{Lu}\p{Ll}+, \p{Lu}(\p{Ll}+|\.)$)|[ ,]md$"


@cache
def _rules() -> Rules:
    return Rules.load(["antibiotics"])


@lru_cache(maxsize=4096)
def _known_treatment(name: str) -> str | None:
    drug = without_test_label(name)
    # A laboratory's own code may stand beside the name, as in `AM-Ampicillin`.
    spellings = (name, drug, re.sub(r"^[A-Z]{1,4}[ _:-]+(?=\w{5})| ?\(\w{1,4}\)$", "", drug))
    return next((found for text in spellings if text and (found := _rules().treatment(text).name)), None)


def is_drug(name: str) -> bool:
    return bool(_known_treatment(name)) or suggests(name, "antibiotic")


def are_drugs(names: Sequence[str]) -> bool:
    return 2 * sum(map(is_drug, names[:_SAMPLED_VALUES])) > len(names[:_SAMPLED_VALUES])


def is_single_drug(name: str) -> bool:
    """Whether the rules know `name`, and not as a class. They name classes in the plural."""
    return not (_known_treatment(name) or "s").endswith("s")


def is_class_of(name: str, others: Sequence[str]) -> bool:
    """Whether the rules know `name` as a class, such as the carbapenems, that has some of the `others` in it."""
    if is_single_drug(name) or not (known := _known_treatment(name)):
        return False
    return not (_rules().vocabulary.groups.below(known) - {known}).isdisjoint(map(_known_treatment, others))


def called(columns: Sequence[Outcomes], *kinds: str) -> list[Outcomes]:
    return [each for each in columns if suggests(each.column.name, *kinds)]


def names_of(columns: Sequence[Outcomes]) -> list[str]:
    return [each.column.name for each in columns]


def commonest(each: Outcomes) -> list[str]:
    places = np.argsort(-each.column.counts * each.filled, kind="stable")[: min(_SAMPLED_VALUES, each.filled.sum())]
    return each.column.values.gather(places).to_list()


def holds_drugs(each: Outcomes) -> bool:
    return kind_of([each]) == "words" and are_drugs(commonest(each))


@lru_cache(maxsize=1024)
def _are_organisms(texts: tuple[str, ...]) -> bool:
    # A number, or a short code or two, is an organism's by chance.
    known = [text for text in texts if text[0].isalpha() and _rules().category(text).name]
    return 2 * len(known) > len(texts) and (len(known) > 2 or any(len(text) > 3 for text in known))


def holds_organisms(each: Outcomes) -> bool:
    return kind_of([each]) == "words" and _are_organisms(tuple(commonest(each)))


def organisms(columns: Sequence[Outcomes]) -> list[Outcomes]:
    """First those whose cells show it, and then those that are only named so."""
    held = [each for each in columns if holds_organisms(each)]
    return held + [each for each in called(columns, "organism") if each not in held]


def _mostly(each: Outcomes, values: Flags) -> bool:
    return 2 * each.cells(values & each.filled) > each.cells(each.filled)


def holds_specimens(each: Outcomes) -> bool:
    return _mostly(each, each.column.matching(_SPECIMEN))


def names_people(each: Outcomes) -> bool:
    return suggests(each.column.name, "staff") or (_mostly(each, each.column.matching(_PERSON)))


def describes_subjects(each: Outcomes) -> str:
    """Why a column seems to describe the subjects, or ""."""
    if holds_organisms(each):
        return "the cells name organisms"
    if holds_specimens(each):
        return "the cells name specimens"
    if each.filled.sum() > 1 and not each.cells(each.filled & ~each.column.among(_SEXES)):
        return "the cells name a sex"
    return "named like a trait of the subject" if suggests(each.column.name, "organism", "baseline") else ""


def is_complete(each: Outcomes, rows: Flags | None = None, share: float = 1) -> bool:
    missing = each.column.among(MISSING_WORDS)[each.column.codes]
    return bool((~(missing if rows is None else missing[rows])).mean() >= share)


def combinations(columns: Sequence[Outcomes], rows: Flags | None = None) -> int:
    """The number of different combinations that these rows hold."""
    return len(distinct_rows(*(each.column.codes[slice(None) if rows is None else rows, None] for each in columns))[0])


def is_steady(each: Outcomes, key: Sequence[Outcomes], rows: Flags) -> bool:
    """Whether a column's value seldom changes among the rows of one key."""
    rows = rows & each.filled[each.column.codes]
    return bool(rows.any()) and combinations([*key, each], rows) <= 1.05 * combinations(key, rows)


def could_be_people(each: Outcomes) -> bool:
    """Whether a column that is named after the patient tells patients apart, as "Patient type" does not."""
    is_trait = suggests(each.column.name, "baseline", "date", "end") and not suggests(each.column.name, "identifier")
    return not is_trait and each.filled.sum() >= max(2, min(_FEWEST_GROUPS, len(each.table) / 8))


def is_counter(each: Outcomes) -> bool:
    """Whether a column counts folds or repeats: 1, 2, 3 and so on, each as often as the next, in a fixed pattern."""
    if kind_of([each]) != "numbers":
        return False
    numbers, counts = distinct_numbers([each]), each.column.counts[each.filled]
    if suggests(each.column.name, "counter"):
        return bool((numbers % 1 == 0).all())
    if not (1 < len(numbers) <= _MOST_COUNTED and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()):
        return False
    return bool(counts.min() == counts.max() >= 4 and is_complete(each))


def central_range(numbers: Floats) -> tuple[float, float]:
    low, high = np.nanquantile(numbers, [0.1, 0.9])
    return float(low), float(high)


def holds_dates(each: Outcomes) -> bool:
    return _mostly(each, each.column.matching(r"^[0-9]{1,4}[./-][0-9]{1,2}[./-][0-9]{2,4}($|[ T])"))
