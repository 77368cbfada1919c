"""A whole command for a table that was given without flags."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from trynext.data.cells.headings import suggests
from trynext.data.cells.text import fold
from trynext.data.cohort import Cohort
from trynext.data.options import ReadOptions, flag_of, joined_list
from trynext.data.reading.stages import read_cohort
from trynext.data.reading.years import years_of
from trynext.data.request import Request
from trynext.data.sources.containers import open_source
from trynext.data.sources.table import Source, Table
from trynext.messages.errors import InputError, listed, refusal
from trynext.messages.notice import Names, Notice
from trynext.messages.setting import typed_flag

if TYPE_CHECKING:
    from trynext.data.guessing.guess import Guess

# These say how to open a table, and nothing about its columns.
OPENING_OPTIONS = frozenset({"sheet", "header_row", "encoding", "decimal", "dates", "transposed"})
_YEAR_WORDS = frozenset({"year", "jahr", "annee", "année", "año", "anno", "jaar"})
_WHY = {
    "rules": Notice(
        "These treatments are antibiotics. --rules adds intrinsic resistance, stand-in drugs and a preference for "
        "narrow therapy: say antibiotics, or bloodstream or urinary for one site of infection."
    ),
    "date": Notice("The table spans several years. With --date, figures are for the present."),
}
_NO_GUESS = "No command can be offered, since it is not clear which columns, if any, hold the outcomes of treatments."


@dataclass(frozen=True)
class Offer:
    """What was understood, and the commands that are known to read the table, each with the answers that it assumes."""

    guess: "Guess"
    commands: dict[str, tuple[str, ...]]

    def to_dict(self) -> dict[str, Any]:
        """`guess` is the command, unless the user has to choose."""
        offer = {
            "reasons": list(map(asdict, self.guess.reasons)),
            "remarks": self.guess.remarks,
            "questions": self.guess.questions,
            "choices": [{"answers": answers, "command": command} for command, answers in self.commands.items()],
        }
        return {"guess": None if self.guess.questions else next(iter(self.commands)), "offer": offer}

    def __str__(self) -> str:
        reasons = [
            f"  {each.part.capitalize() + ':':<13}{listed(each.columns, 12)} ({each.why})"
            if each.columns
            else f"  {each.part.capitalize() + ':':<13}{each.why}"
            for each in self.guess.reasons
        ]
        ending = [*self.guess.questions, "Choose one:"] if self.guess.questions else ["This command reads it so:"]
        commands = [
            f"If {', and '.join(answers)}:\n{command}" if answers else command
            for command, answers in self.commands.items()
        ]
        lead = "This is a guess from the table's cells and names, so check it."
        return "\n\n".join([lead, "\n".join(reasons), " ".join([*self.guess.remarks, *ending]), *commands])


def read_with_offer(path: str, given: Mapping[str, Any]) -> tuple[Cohort | None, Offer | None]:
    """The cohort under the `given` opening options, or an offer, or both. With neither, it raises the cause."""
    request = Request(ReadOptions.of(**given))
    source = held(open_source(path, request))
    try:
        cohort = read_cohort(source, request)
    except InputError as error:
        if offer := _offer(path, source, given):
            return None, offer
        raise refusal("{no_guess}\n\nWithout flags: {error}", no_guess=_NO_GUESS, error=error.notice) from error
    try:
        offer = _offer(path, source, given)
    except InputError:
        return cohort, None
    left_out = (
        [name for each in offer.guess.reasons if each.part == "left out" for name in each.columns] if offer else []
    )
    if doubtful := [name for name in left_out if name in cohort.schema.treatments]:
        warning = Notice("{names} counts as a treatment here, but seems to be none. See below.", names=Names(doubtful))
        cohort = replace(cohort, warnings=(*cohort.warnings, warning))
    return cohort, offer


def date_column(source: Source, given: Mapping[str, Any]) -> str | None:
    """A column that may say when each subject was seen, unless one is named."""
    request = Request(ReadOptions.of(dates=given.get("dates")))
    for place, name in enumerate(() if given.get("date") else source.header):
        if (suggests(name, "date") or fold(name) in _YEAR_WORDS) and not suggests(name, "end", "private"):
            (column,) = source.load([place])
            table = Table(source, {place: column}, np.arange(len(column.codes), dtype=np.int32))
            with suppress(InputError):
                if len(np.unique(np.floor((years := years_of(table, column, request))[~np.isnan(years)]))) > 1:
                    return name
    return None


def further_command(path: str, given: Mapping[str, Any], cohort: Cohort) -> tuple[list[str], str] | None:
    """The command with the flags that a table which is read already would gain by, and why."""
    # Standard input is spent.
    source = None if path == "-" else open_source(path, Request(ReadOptions.of(**given)))
    flags = _further_flags(source, given, cohort)
    return ([_WHY[name].words() for name in flags], _command(path, {**given, **flags})) if flags else None


def _further_flags(source: Source | None, given: Mapping[str, Any], cohort: Cohort) -> dict[str, Any]:
    from trynext.data.rules import has_antibiotics

    rules = ["antibiotics"] if not cohort.schema.rules and has_antibiotics(cohort.schema) else None
    return {name: value for name, value in (("rules", rules), ("date", source and date_column(source, given))) if value}


def _command(path: str, options: Mapping[str, Any]) -> str:
    name = shlex.quote(f"./{path}" if path.startswith("-") and path != "-" else path)
    return f"trynext check {name} {typed_flags(options)}"


def held(source: Source) -> Source:
    """The source with every column in memory. A guess loads them often, and standard input can be read only once."""
    columns = source.load(range(len(source.header)))
    return replace(source, load=lambda places: [columns[place] for place in places])


def _offer(path: str, source: Source, given: Mapping[str, Any]) -> Offer | None:
    # The guess loads the rules, which a caller of `typed_flags` should not wait for.
    from trynext.data.guessing.guess import guess_for

    guess = guess_for(source, dict(given))
    if guess is None:
        return None
    commands, faults = {}, []
    for choice in guess.choices:
        flags = typed_flags(choice.options)
        try:
            cohort = read_cohort(source, Request(ReadOptions.of(**choice.options)))
            commands[_command(path, choice.options)] = choice.answers
        except InputError as error:
            faults.append(InputError(f"{error}\n\nThat is with these flags, which are a guess: {flags}"))
    # Such a fault lies beyond the columns' parts, so it is the one to mend first.
    if not commands:
        raise faults[0]
    guess.remarks += [_WHY[name].words() for name in _further_flags(source, given, cohort)]
    return Offer(guess, commands)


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
            if name == "failed":
                lists = {key: [given if isinstance(given, str) else joined_list(given)] for key, given in value.items()}
            flags += [typed_flag(flag_of(name), f"{key}={item}") for key, items in lists.items() for item in items]
        else:
            is_one_column = name == "subject" and len(value) == 1
            text = value[0] if is_one_column else joined_list(value) if isinstance(value, list) else str(value)
            flags.append(typed_flag(flag_of(name), text))
    return " ".join(flags)
