"""What one cell of a guideline means in a schema."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from trynext.data.cells.text import MISSING_WORDS, fold, typed_number
from trynext.data.schema import Schema
from trynext.numerics.arrays import Flags, Floats

Parts = tuple[int, ...]

_ANYTHING = MISSING_WORDS | {"*", "any", "all", "other", "others", "not known"}
_NOTHING = MISSING_WORDS | {"none", "stop"}
_COMPARISONS: dict[str, Callable[[Floats, float], Any]] = {
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
    "=": operator.eq,
}
_NUMBER = r"-?[0-9]*[.,]?[0-9]+"
_LIMIT = rf"(>=|<=|>|<|=)? ?({_NUMBER})"


def parts_of(cell: str, schema: Schema) -> Parts:
    """The treatments of a choice, which are none for a dash or the like. One drug's own name may have a plus in it."""
    if fold(cell) in _NOTHING and fold(cell) not in schema.treatment_places:
        return ()
    meaning = schema.rules and schema.rules.treatment(cell)
    is_one = fold(cell) in schema.treatment_places or bool(meaning and meaning.name and meaning.exact)
    if not is_one and " + " in cell:
        return tuple(sorted({part for name in cell.split(" + ") for part in parts_of(name, schema)}))
    names = [cell] if is_one else re.split(r"\s*[+&]\s*|\s+(?:plus|and)\s+", cell, flags=re.IGNORECASE)
    groups = [(name, schema.treatments_in(name)) for name in names]
    return tuple(sorted({own[0] if len(own) == 1 else schema.treatment_index(name) for name, own in groups}))


def is_blank(cell: str, covariate: str, schema: Schema) -> bool:
    """A word such as "other" is a blank, unless it is one of the covariate's values."""
    return fold(cell) in _ANYTHING and fold(cell) not in map(fold, schema.categorical.get(covariate, ()))


def codes_of(cell: str, covariate: str, schema: Schema) -> tuple[list[int], list[str]]:
    """The categories that a cell names, alone or in a list, and the names in it that mean nothing."""

    def codes(name: str) -> list[int]:
        if schema.bound:
            return list(schema.bound.categories(covariate, name))
        return [code] if (code := schema.category_index(covariate, name)) is not None and code >= 0 else []

    def is_known(name: str) -> bool:
        meaning = schema.rules.category(name) if schema.rules and schema.is_ruled(covariate) else None
        return bool(codes(name) or (meaning and meaning.name and meaning.exact))

    if is_known(cell):
        return codes(cell), []
    labels = np.array([_number_or_nan(label) for label in schema.categorical[covariate]])
    if (inside := in_range(cell, labels)) is not None and inside.any():
        return np.flatnonzero(inside).tolist(), []
    names = list(filter(None, re.split(r"\s*[,;]\s*(?:or\s+)?|\s+or\s+", cell)))
    return [code for name in names for code in codes(name)], [name for name in names if not is_known(name)]


def in_range(cell: str, numbers: Floats) -> Flags | None:
    """Which numbers lie in a range such as ">=65", "65+", "18-64" or ">=18 and <65". None if the cell is no range."""
    text = fold(cell).replace("≥", ">=").replace("≤", "<=")
    if found := re.fullmatch(rf"({_NUMBER}) ?(?:-|to|\.\.) ?({_NUMBER})", text):
        limits = [(">=", found[1]), ("<=", found[2])]
    elif found := re.fullmatch(rf"({_NUMBER}) ?\+", text):
        limits = [(">=", found[1])]
    elif found := re.fullmatch(rf"{_LIMIT}(?:(?: and |[,;&]? ?)(?=[<>]){_LIMIT})?", text):
        limits = [(found[at] or "=", found[at + 1]) for at in (1, 3) if found[at + 1]]
    else:
        return None
    ends = [(sign, typed_number(number)) for sign, number in limits]
    tests = [_COMPARISONS[sign](numbers, end) for sign, end in ends if end is not None]
    return np.asarray(np.logical_and.reduce(tests)) if len(tests) == len(ends) else None


def _number_or_nan(label: str) -> float:
    return float(label) if re.fullmatch(r"-?[0-9]*\.?[0-9]+", label) else np.nan
