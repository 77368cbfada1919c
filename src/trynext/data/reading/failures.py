"""`--failed`: runs whose status says that they failed, whatever their number says."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trynext.data.cells.codes import UNTRIED_WORDS, is_failure
from trynext.data.cells.column import Column
from trynext.data.cells.headings import suggests
from trynext.data.cells.text import fold, number_in, number_text
from trynext.data.options import joined_list
from trynext.data.reading.outcomes import Outcomes
from trynext.data.reading.roles import Roles
from trynext.data.request import Request
from trynext.data.scale import Scale
from trynext.data.sources.table import Table
from trynext.messages.errors import nearest, refusal
from trynext.messages.notice import Count, Name, Names, Notice
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags

_MOST_STATES = 12
_FINE = re.compile(
    r"0|ok(ay)?|success(ful)?|succeeded|solved|(un)?sat(isfiable)?|optim(al|um)|feasible|finished|done|completed?"
    r"|pass(ed)?|normal|converged|gelöst|erfolgreich|fertig|résolu|réussi|resuelto"
)
# A patient's death is no status of one trial.
_DEATHS = ("died", "dead", "death")


@dataclass(frozen=True)
class Status:
    """A column that says how each run ended. `unclear` values are neither known failures nor known successes."""

    column: Column
    failed: list[str]
    unclear: list[str]


def statuses(columns: list[Column]) -> Iterator[Status]:
    for column in (each for each in columns if 1 < np.count_nonzero(each.counts) <= _MOST_STATES):
        held = [text for text in column.values.filter(column.counts > 0) if fold(text) not in UNTRIED_WORDS]
        others = [text for text in held if not _FINE.fullmatch(fold(text))]
        failed = [text for text in others if is_failure(fold(text)) and fold(text) not in _DEATHS]
        if failed or (0 < len(others) < len(held) and suggests(column.name, "run status")):
            yield Status(column, failed, [text for text in others if text not in failed])


def failed_rows(table: Table, roles: Roles, request: Request) -> Flags:
    failed = np.zeros(len(table), bool)
    for place, values in roles.failed.items():
        column = table[place]
        held = column.places_of(map(fold, values)).values()
        if request.options.failed and (absent := [value for value in values if fold(value) not in held]):
            problem = Notice(
                "No row has {names} in the column {column!r} (--failed).", names=Names(absent), column=Name(column.name)
            )
            if not held:
                offer = nearest(absent[0], filter(None, column.values.head(1_000)))
                raise refusal("{problem} {offer}", problem=problem, offer=offer)
            request.notes.warn("{problem}", problem=problem)
        failed |= column.among(set(held))[column.codes]
    return failed


def with_worst_number(scale: Scale, outcomes: Outcomes, roles: Roles) -> tuple[Scale, float]:
    """The worst measurement, and a scale that keeps it as the statuses' meaning: later data may hold only crashes."""
    words = [value for values in roles.failed.values() for value in values if number_in(value, "point") is None]
    known = {fold(old): number_in(new, "point") for old, new in scale.recode}
    numbers = outcomes.numbers[outcomes.filled & outcomes.is_number & (outcomes.levels(scale) >= 0)].tolist()
    numbers += [number for word in ("failed", *words) if (number := known.get(fold(word))) is not None]
    if not numbers:
        raise refusal("--failed counts a run as the worst number, but {name!r} holds none.", name=outcomes.column.name)
    worst = max(numbers) if scale.lower_is_better else min(numbers)
    meanings = [(word, number_text(worst)) for word in words or ["failed"] if fold(word) not in known]
    return replace(scale, recode=(*scale.recode, *meanings)), worst


def warn_of_statuses(table: Table, roles: Roles, counts_as_fine: Flags, request: Request) -> None:
    """A solver that crashes at once has a short time, and only its status shows that."""
    columns = [table[place] for place in (*roles.spare, *roles.covariates, *roles.failed)]
    for status in statuses(columns):
        column = status.column
        suspects = column.among(set(map(fold, status.failed or status.unclear)))[column.codes]
        if count := int((suspects & counts_as_fine).sum()):
            request.notes.warn(
                "{column!r} seems to mark {runs} as failed, but their numbers count as results. To count them as the "
                "worst outcome, give {failed}",
                column=Name(column.name),
                runs=Count(count, "run"),
                failed=Setting("--failed", f"{column.name}={joined_list(status.failed or status.unclear)}"),
            )
