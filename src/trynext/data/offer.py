"""A whole command for a table that was given without flags."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from trynext.data.cohort import Cohort
from trynext.data.options import ReadOptions, flag_of, joined_list
from trynext.data.reading.guess import guess_for
from trynext.data.reading.stages import read_cohort
from trynext.data.request import Request
from trynext.data.sources.containers import open_source
from trynext.data.sources.table import Source
from trynext.messages.errors import InputError
from trynext.messages.setting import typed_flag

# These say how to open a table, and nothing about its columns.
OPENING_OPTIONS = frozenset({"sheet", "header_row", "encoding", "decimal", "dates", "transposed"})
_NO_GUESS = "No command can be offered, since it is not clear which columns, if any, hold the outcomes of treatments."


@dataclass(frozen=True)
class Offer:
    """A command that is known to read the table, and what it assumes."""

    command: str
    remarks: tuple[str, ...]

    def __str__(self) -> str:
        lead = "This command reads the table. It is a guess from the names and the cells, so check it."
        return f"{' '.join([lead, *self.remarks])}\n\n{self.command}"


def read_with_offer(path: str, given: Mapping[str, Any]) -> tuple[Cohort, Offer | None]:
    """The cohort under the `given` opening options. If there is none, the error ends with the offer."""
    request = Request(ReadOptions.of(**given))
    source = held(open_source(path, request))
    try:
        cohort = read_cohort(source, request)
    except InputError as error:
        offer = _offer(path, source, given)
        raise InputError(f"{error}\n\n{offer or _NO_GUESS}") from error
    try:
        return cohort, _offer(path, source, given)
    except InputError:
        return cohort, None


def held(source: Source) -> Source:
    """The source with every column in memory. A guess loads them often, and standard input can be read only once."""
    columns = source.load(range(len(source.header)))
    return replace(source, load=lambda places: [columns[place] for place in places])


def _offer(path: str, source: Source, given: Mapping[str, Any]) -> Offer | None:
    guess = guess_for(source, dict(given))
    if guess is None:
        return None
    try:
        read_cohort(source, Request(ReadOptions.of(**guess.options)))
    except InputError as error:
        # This fault lies beyond the columns' parts, so it is the one to mend first.
        raise InputError(
            f"{error}\n\nThat is with these flags, which are a guess: {typed_flags(guess.options)}"
        ) from error
    name = f"./{path}" if path.startswith("-") and path != "-" else path
    return Offer(f"trynext check {shlex.quote(name)} {typed_flags(guess.options)}", tuple(guess.remarks))


def typed_flags(options: Mapping[str, Any]) -> str:
    """`read`'s arguments as flags, ready to paste."""
    flags = []
    for name, value in options.items():
        if isinstance(value, bool):
            flags += [flag_of(name)] * value
        elif name == "rules":
            flags += [typed_flag(flag_of(name), one) for one in value]
        elif isinstance(value, dict):
            lists = {key: given if isinstance(given, list) else [given] for key, given in value.items()}
            flags += [typed_flag(flag_of(name), f"{key}={item}") for key, items in lists.items() for item in items]
        else:
            is_one_column = name == "subject" and len(value) == 1
            text = value[0] if is_one_column else joined_list(value) if isinstance(value, list) else str(value)
            flags.append(typed_flag(flag_of(name), text))
    return " ".join(flags)
