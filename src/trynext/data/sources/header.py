"""Finding the header, of up to three rows, under a table's title rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from trynext.data.cells.codes import SIGN, is_interpretation, standard_word
from trynext.data.cells.headings import is_test_label, is_unnamed, suggests
from trynext.data.cells.text import fold, number_in
from trynext.data.request import Request
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Notice

SAMPLE_ROWS = 200
_FEW_ROWS = 10
_NUMBER = ("No", "No.", "NO")

FirstRows = Sequence[Sequence[str]]


def names_found(row: Sequence[str], expected: frozenset[str]) -> int:
    return len(expected.intersection(map(fold, row)))


def sample_size(request: Request) -> int:
    return SAMPLE_ROWS + (request.options.header_row or request.remembered.header_row or 0)


def header_of(rows: FirstRows, name: str, request: Request) -> tuple[Sequence[str], int]:
    """The columns' names, and the index of the header's last row among the first rows, whose cells are tidy."""
    given = request.options.header_row
    if given is not None and (given > len(rows) or not any(rows[given - 1])):
        raise refusal("--header-row is {given}, but {name} has no names in that row.", given=given, name=name)
    if not any(map(any, rows)):
        advice = (
            Notice(" in its first {count} rows. Give --header-row", count=len(rows)) if len(rows) >= SAMPLE_ROWS else ""
        )
        raise refusal("{name} is empty{advice}.", name=name, advice=advice)
    place = likely_header(rows, request) if given is None else given - 1
    # Of a drug, its method and its class, it is the drug that names the columns.
    header, first, place = max(
        _joinings(rows, place),
        key=lambda found: sum(suggests(name, "antibiotic") for name in found[0]),
        default=(rows[place], place, place),
    )
    if first < place:
        request.notes.form.append(f"a header of {'two' if place - first == 1 else 'three'} rows")
    if given is None and not names_found(header, request.expected_columns()) and _is_a_row_of(rows[place:]):
        raise InputError(
            f"{name} has no header row: row {place + 1} already holds results. Add a first row with a name for each "
            "column."
        )
    request.notes.drop(sum(map(any, rows[:first])), "rows above the header")
    return header, place


def _joinings(rows: FirstRows, place: int) -> Iterator[tuple[Sequence[str], int, int]]:
    """The headers of several rows that hold the row at `place`, each with its first and last row."""
    spans = [(0, 1), *([(-1, 0), (-2, 0)] if _repeated(rows[place]) else []), (0, 2), (-1, 1)]
    for first, last in ((place + above, place + below) for above, below in spans):
        if first < 0 or last >= len(rows):
            continue
        upper, lower = rows[first], rows[last]
        if last - first == 1:
            uppers = [upper]
        elif sum(map(is_test_label, lower)) > 1 and not _holds_data(middle := rows[first + 1]):
            pairs = list(zip_longest(upper, middle, fillvalue=""))
            uppers = [upper, [below or above for above, below in pairs]]
            lower = [cell or between for cell, between in zip_longest(lower, _unspanned(pairs), fillvalue="")]
        else:
            continue
        yield from ((joined, first, last) for each in uppers if (joined := _joined(each, lower)))


def _unspanned(pairs: Sequence[tuple[str, str]]) -> list[str]:
    """The names that stand in a header's middle row alone."""
    return ["" if above else below for above, below in pairs]


def _repeated(row: Sequence[str]) -> set[str]:
    return {key for key, count in Counter(map(fold, row)).items() if key and count > 1}


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """One name for each column, if `lower` divides the columns of `upper`, as "MIC" and "SIR" divide a drug's."""
    cells = [("" if is_unnamed(above) else above, below) for above, below in zip_longest(upper, lower, fillvalue="")]
    repeated = _repeated(lower)
    parts = [bool(below) and (is_test_label(below) or fold(below) in repeated) for _, below in cells]
    # The first column is often headed "No".
    if sum(parts) < 2 or any(
        _is_data(fold(below)) and not is_test_label(below) for below in lower[lower[0] in _NUMBER :]
    ):
        return None
    heads = [fold(above) for (above, _), is_part in zip(cells, parts, strict=True) if is_part]
    spans_columns = not all(heads) or len(set(heads)) < len(heads)
    has_names = any(below and not is_test_label(below) and fold(below) != fold(above) for above, below in cells)
    if has_names and not (repeated and spans_columns):
        return None
    if not spans_columns:
        # Interpretations alone: "I" and "Int" may as well be the first subject's results.
        return None if any(map(_is_data, map(fold, lower))) else [above or below for above, below in cells]
    names, head = [], ""
    for (above, below), is_part in zip(cells, parts, strict=True):
        head = above or head
        if is_part and not head:
            return None
        names.append(f"{head} {below}" if is_part else below or above)
    return None if _repeated(names) else names


def _is_a_row_of(rows: FirstRows) -> bool:
    """Whether the first row has S, I or R wherever the others have."""
    first, *others = rows[:_FEW_ROWS]
    columns = ([fold(row[at]) for row in others if at < len(row) and row[at]] for at in range(len(first)))
    heads = [head for head, keys in zip(first, columns, strict=True) if keys and all(map(is_interpretation, keys))]
    # Names such as R1 and S2 are common for columns.
    plain = [fold(head) for head in heads if head]
    return bool(plain) and all(is_interpretation(key) and not re.fullmatch("[a-z]+.?[0-9]+", key) for key in plain)


def likely_header(rows: FirstRows, request: Request) -> int:
    """The row with the most of the expected names, or else the first that spans the table and does not hold data."""
    filled = [sum(map(bool, row)) for row in rows]
    # The first column may be a row index, which has no name.
    spans = [count + (count > 1 and not row[0]) for count, row in zip(filled, rows, strict=True)]
    widest = spans.index(max(spans))
    expected = request.expected_columns()
    candidates = range(min(len(rows), widest + 3))
    # One name alone may be a word in a title or a treatment in a row of data, so it must head most of the table.
    found = [names_found(rows[place], expected) for place in candidates]
    found = [
        count if count > 1 or (place <= widest and 2 * spans[place] > spans[widest]) else 0
        for place, count in enumerate(found)
    ]
    if any(found):
        return max(candidates, key=lambda place: (found[place], spans[place]))
    remembered = request.remembered.header_row
    if remembered and remembered <= len(rows) and filled[remembered - 1] and not _holds_data(rows[remembered - 1]):
        return remembered - 1
    if _holds_data(rows[widest]):
        # The header is then a little narrower than the data, for want of a name.
        above = [place for place in range(widest) if 2 * spans[place] >= spans[widest] and not _holds_data(rows[place])]
        return max(above, key=lambda place: (spans[place], place), default=widest)
    return widest


def _holds_data(row: Sequence[str]) -> bool:
    keys = [fold(cell) for cell in row if cell]
    return 2 * sum(map(_is_data, keys)) >= len(keys)


def _is_data(key: str) -> bool:
    return bool(standard_word(key)) or number_in(re.sub(SIGN, "", key), "point") is not None
