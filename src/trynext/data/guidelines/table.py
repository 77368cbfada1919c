"""A guideline as it is written, before it meets any data."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from trynext.data.cells.text import fold
from trynext.data.options import ReadOptions
from trynext.data.request import Request
from trynext.data.types import Data
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Names

ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"),
    *("eleventh", "twelfth", "thirteenth", "fourteenth", "fifteenth"),
    *("sixteenth", "seventeenth", "eighteenth", "nineteenth", "twentieth"),
)
_CHOICE = re.compile(rf"(?:({'|'.join(ORDINALS)})|([0-9]{{1,2}})(?:st|nd|rd|th))(?:[ _-]*(?:choice|line))?")
_REMARK = re.compile(r"(?:coverage|without|step down|notes?|comments?|remarks?|subjects|tested)\b")


class Line(NamedTuple):
    """A row: its `number` as the user sees it, its choices in order, and its other `cells` by column."""

    number: int
    cells: dict[str, str]
    choices: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Guideline:
    """The `leading` columns stand before the choices, where a table has its conditions."""

    name: str
    lines: tuple[Line, ...] = field(repr=False)
    leading: tuple[str, ...]

    @property
    def conditions(self) -> list[str]:
        """The columns that hold something, and are not known to be remarks."""
        filled = dict.fromkeys(column for line in self.lines for column, cell in line.cells.items() if cell)
        return [column for column in filled if not _REMARK.match(fold(column))]


def read_guideline(path: Data) -> Guideline:
    """Read a guideline: a table with columns for covariates, and the choices `first`, `second` and so on.

    At each step, a subject takes the first row that matches what is known, and its first choice that is not yet tried.
    A blank matches anything. A number is matched by a range such as ">=65", and "a + b" is a combination.

    Parameters
    ----------
    path : path or DataFrame
        The table, in any format that `read` takes.

    Returns
    -------
    Guideline
        For `evaluate`, and for `guideline` in `compare` and `make_report`. They match its names to the data's.

    Raises
    ------
    InputError
        If the file cannot be read, has no column `first` or no choice, or has a column twice.

    Examples
    --------
    >>> import polars as pl
    >>> table = pl.DataFrame({"organism": ["E. coli", ""], "first": ["cefepime", "meropenem"]})
    >>> found = trynext.evaluate(trynext.read_guideline(table), trynext.HospitalWorld().panel(200, seed=0))
    >>> found.trials.estimate
    1.0
    """
    from trynext.data.sources.containers import open_source

    headings = [ordinal + ending for ordinal in (*ORDINALS[:3], "1st", "2nd") for ending in ("", " choice", " line")]
    source = open_source(path, Request(ReadOptions(), ReadOptions(treatments=tuple(headings))))
    steps = _steps(source.name, list(source.header))
    others = [place for place, name in enumerate(source.header) if name and place not in steps]
    for place in others:
        source.find(source.header[place])
    columns = dict(zip([*steps, *others], source.load([*steps, *others]), strict=True))
    lines = []
    for row in range(len(columns[steps[0]].codes)):
        cells = {source.header[place]: columns[place].text(row) for place in others}
        typed = [columns[place].text(row) for place in steps]
        if any(typed) or any(cells.values()):
            lines.append(Line(source.first_row + row, cells, tuple(filter(None, typed))))
    if not any(line.choices for line in lines):
        raise refusal("The guideline {name} names no treatment.", name=source.name)
    leading = tuple(source.header[place] for place in others if place < steps[0])
    return Guideline("The guideline" if source.is_frame else Path(source.name).name, tuple(lines), leading)


def require_guideline(given: object) -> Guideline:
    if not isinstance(given, Guideline):
        raise InputError(f"Expected a guideline, not a {type(given).__name__}. trynext.read_guideline opens one.")
    return given


def _steps(name: str, header: list[str]) -> list[int]:
    """The places of the columns of choices, in their order."""
    places: dict[int, int] = {}
    for place, heading in enumerate(header):
        if found := _CHOICE.fullmatch(fold(heading)):
            step = ORDINALS.index(found[1]) + 1 if found[1] else int(found[2])
            if places.setdefault(step, place) != place:
                twins = Names([header[places[step]], heading])
                raise refusal("{name} has two columns for one step: {twins}. Keep one.", name=name, twins=twins)
    # A misspelt heading would otherwise drop its step without a word.
    if lacking := [word for step, word in enumerate(ORDINALS[: max(places, default=1)], 1) if step not in places]:
        raise refusal(
            "{name} has no column {lacking!r}. A guideline has its choices in the columns 'first', 'second' and so "
            "on, and this table has {columns}.",
            name=name,
            lacking=lacking[0],
            columns=Names(filter(None, header)),
        )
    return [places[step] for step in sorted(places)]
