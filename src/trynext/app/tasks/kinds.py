"""The kinds of column in a table that has several for each drug, such as an instrument's call and the final one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from trynext.data.cells.codes import is_interpretation
from trynext.data.cells.headings import suggests, whonet_drug, without_shared_word, without_test_label
from trynext.data.cells.text import fold
from trynext.data.preview import Sample


def kinds_of(columns: Sequence[Sample]) -> list[dict[str, Any]]:
    """None unless there is a choice. A kind's `columns` are pairs of a place and a drug.

    They include the drugs that have just one column, and `own` has the places of the rest.
    """
    names = {place: column.name for place, column in enumerate(columns) if _may_hold_calls(column)}
    short = [without_test_label(name) or name for name in names.values()]
    drugs = dict(zip(names, without_shared_word(short, ()), strict=True))
    shapes = {place: fold(name).replace(fold(drugs[place]), "*", 1) for place, name in names.items()}
    sizes = Counter(map(fold, drugs.values()))
    alike: dict[str, list[int]] = {}
    for place, drug in drugs.items():
        if sizes[fold(drug)] > 1:
            alike.setdefault(shapes[place], []).append(place)
    # A kind is one that most of these drugs have, and each of them once.
    several = sum(size > 1 for size in sizes.values())
    kinds = [own for own in alike.values() if several < 2 * len(own) == 2 * len({fold(drugs[at]) for at in own})]
    lone = [
        place
        for place, drug in drugs.items()
        if sizes[fold(drug)] == 1
        and (shapes[place] in alike.keys() - {"*"} or (suggests(drug, "antibiotic") and _has_calls(columns[place])))
    ]
    found = [{"own": own, "columns": [(place, drugs[place]) for place in sorted(own + lone)]} for own in kinds]
    return found if len(found) > 1 else []


def _has_calls(column: Sample) -> bool:
    return any(is_interpretation(fold(value)) for value in column.values)


def _may_hold_calls(column: Sample) -> bool:
    """WHONET's columns for one drug are tests of different isolates, which are merged instead."""
    words = [value for value in column.values if not any(map(str.isdigit, value))]
    has_local_codes = 2 * len(words) > len(column.values) and suggests(column.name, "antibiotic")
    return (has_local_codes or _has_calls(column)) and not whonet_drug(column.name)
