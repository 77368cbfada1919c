"""Every plausible reading of a table, and what they have in common."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from trynext.data.cells.headings import is_unnamed
from trynext.data.cells.text import fold
from trynext.data.guessing.draft import Draft, Kind, Reason
from trynext.data.guessing.long import guess_long, guess_stages
from trynext.data.guessing.wide import guess_wide
from trynext.data.options import ReadOptions
from trynext.data.reading.layouts import upright
from trynext.data.reading.outcomes import Outcomes, kind_of
from trynext.data.reading.panel import looks_transposed, refuse_summary
from trynext.data.reading.roles import Roles
from trynext.data.reading.rows import table_of
from trynext.data.request import Request
from trynext.data.sources.table import Source, Table
from trynext.messages.errors import InputError

_MOST_CHOICES = 16


@dataclass(frozen=True)
class Choice:
    """One whole reading, which holds if its `answers` to the guess's questions do."""

    answers: tuple[str, ...]
    options: dict[str, Any]
    panel: dict[int, str]
    reasons: list[Reason]
    remarks: list[str]


@dataclass
class Guess:
    """`read`'s arguments, and sentences on what they assume. `panel` names a wide table's treatments by place.

    Where the table leaves `questions` open, there are several `choices`, and the rest is only what all of them share.
    `kinds` has every kind of call in a wide table whose drugs have several, whichever is guessed.
    """

    options: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    panel: dict[int, str] = field(default_factory=dict)
    reasons: list[Reason] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)


def guess_for(source: Source, given: dict[str, Any]) -> Guess | None:
    """None if no column looks like outcomes. `given` says how to open the table, and `source` may be loaded often."""
    request = Request(ReadOptions.of(**given))
    turned = upright(source, request)
    everything = Roles(None, None, None, None, None, None, (), (), {}, spare=tuple(range(len(turned.header))))
    table = table_of(turned, everything, request)
    columns = dict(_readable(table, request))
    refuse_summary(table, list(columns.values()), has_scale=False)
    if "transposed" not in given and looks_transposed(table[0], turned.header[1:]):
        return guess_for(source, given | {"transposed": True})
    if not (drafts := list(_drafts(table, columns, given))):
        return None
    first = drafts[0]
    return Guess(
        _shared([draft.options for draft in drafts]),
        [remark for remark in first.remarks if all(remark in draft.remarks for draft in drafts)],
        _shared([draft.panel for draft in drafts]),
        [reason for reason in first.reasons if all(reason in draft.reasons for draft in drafts)],
        list(dict.fromkeys(fork.question for draft in drafts for fork in draft.forks)),
        list(map(_choice, drafts)),
        first.kinds,
    )


def _choice(draft: Draft) -> Choice:
    answers = tuple(fork.answers[fork.taken] for fork in draft.forks)
    return Choice(answers, draft.options, draft.panel, draft.reasons, draft.remarks)


def _drafts(table: Table, columns: dict[int, Outcomes], given: dict[str, Any]) -> Iterator[Draft]:
    """One for each way through the forks."""
    places = table.source.places
    named = [each for each in columns.values() if len(places[fold(each.column.name)]) == 1]
    named = [each for each in named if not is_unnamed(each.column.name)]
    path: list[int] = []
    for _ in range(_MOST_CHOICES):
        for layout in (guess_stages, guess_long, lambda named, draft: guess_wide(table, columns, named, draft)):
            if layout(named, draft := Draft(dict(given), path)):
                yield draft
                break
        open_forks = [at for at, fork in enumerate(draft.forks) if fork.taken + 1 < len(fork.answers)]
        if not open_forks:
            return
        path = [fork.taken for fork in draft.forks[: open_forks[-1] + 1]]
        path[-1] += 1


def _shared(mappings: list[dict[Any, Any]]) -> dict[Any, Any]:
    return {key: value for key, value in mappings[0].items() if all(each.get(key) == value for each in mappings)}


def _readable(table: Table, request: Request) -> Iterator[tuple[int, Outcomes]]:
    for place, column in table.columns.items():
        # A column that no command would use must not stop the guess.
        with suppress(InputError):
            each = Outcomes.of(table, column, request, named=False)
            kind_of([each])
            yield place, each
