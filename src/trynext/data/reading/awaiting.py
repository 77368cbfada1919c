"""Subjects who await advice: what is known of each so far, in a policy's schema."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trynext.data.align import aligned_amounts, aligned_covariates, aligned_outcomes
from trynext.data.cells.headings import suggests
from trynext.data.cells.text import MISSING_WORDS, fold
from trynext.data.cohort import Cohort
from trynext.data.reading.assemble import in_order_of_codes
from trynext.data.reading.subjects import Timeline
from trynext.data.request import Request
from trynext.data.ruled import with_one_spelling
from trynext.data.schema import Schema
from trynext.messages.display import counted
from trynext.messages.errors import nearest
from trynext.messages.notice import Names
from trynext.numerics.arrays import Flags, Floats, Histories


@dataclass(frozen=True, eq=False)
class Cases:
    """Subjects in the order of the input. The arrays are as in `Cohort`, but a subject may have no result.

    `subjects` holds the identifiers, or "1", "2", ... where there are none. `excluded` is (n, k).
    """

    subjects: NDArray[Any]
    categories: NDArray[np.int32]
    numbers: Floats
    unknown: Flags
    outcomes: Histories
    excluded: Flags
    warnings: tuple[str, ...]
    measurements: Floats | None = None
    costs: Floats | None = None
    unseen: NDArray[np.object_] | None = None

    def __len__(self) -> int:
        return len(self.subjects)


def cases_in(timeline: Timeline, schema: Schema, request: Request) -> Cases:
    label, first = _label(timeline, request), timeline.first_rows()
    _warn_of_unused_columns(timeline, label, request)
    order = np.argsort(first)
    cases = cases_of(in_order_of_codes(timeline, request).take(order), schema, _excluded(timeline, schema)[order])
    if label is None:
        return cases
    column = timeline.table[label]
    return replace(cases, subjects=column.values.gather(column.codes[first[order]]).to_numpy())


def _label(timeline: Timeline, request: Request) -> int | None:
    """After a fit with `--subject ''` each row is a case, but its advice still goes by the file's identifier."""
    roles, table = timeline.roles, timeline.table
    is_named = roles.key or (roles.subject is not None and roles.subject >= 0)
    if is_named or request.remembered.subject != "" or request.options.subject is not None:
        return None
    group, used = fold(request.remembered.group or ""), set(roles.places())
    found = [
        place
        for place, column in table.columns.items()
        if place not in used and not column.blank.any()
        if suggests(column.name, "identifier") or (group and fold(column.name) == group)
    ]
    return max(found, key=lambda place: np.count_nonzero(table[place].counts), default=None)


def cases_of(cohort: Cohort, schema: Schema, excluded: Flags | None = None) -> Cases:
    cohort = cohort.as_recorded() if schema.rules is None else with_one_spelling(cohort.as_recorded(), schema.rules)
    warnings = list(cohort.warnings)
    outcomes, sources = aligned_outcomes(cohort.schema, cohort.outcomes, cohort.measurements, schema, warnings)
    categories, numbers, unknown, unseen = aligned_covariates(
        cohort.schema, cohort.categories, cohort.numbers, schema, warnings
    )
    warnings += [
        f"{name!r} is missing or unseen for {counted(int(count), 'subject')}, so the advice for them falls back on "
        "the pooled subjects."
        for name, count in zip(schema.covariates, unknown.sum(axis=0), strict=True)
        if count and not schema.is_ruled(name)
    ]
    subjects = np.arange(1, len(cohort) + 1).astype(str).astype(object) if cohort.subjects is None else cohort.subjects
    excluded = np.zeros(outcomes.shape, bool) if excluded is None else excluded
    amounts = aligned_amounts(cohort.measurements, sources), aligned_amounts(cohort.costs, sources)
    return Cases(subjects, categories, numbers, unknown, outcomes, excluded, tuple(warnings), *amounts, unseen)


def _warn_of_unused_columns(timeline: Timeline, label: int | None, request: Request) -> None:
    """A misspelt treatment or `exclude` would otherwise pass for "nothing tried" or "nothing excluded"."""
    used = {*timeline.roles.places(), label}
    unused = [name for place, name in enumerate(timeline.table.source.header) if name and place not in used]
    if unused:
        request.notes.warn(
            "Ignored the columns {names}, which are not the policy's treatments or covariates, nor 'exclude'.",
            names=Names(unused),
        )


def _excluded(timeline: Timeline, schema: Schema) -> Flags:
    """Everything that any of a subject's rows excludes."""
    excluded = np.zeros((int(timeline.subject.max()) + 1, len(schema.treatments)), bool)
    if timeline.roles.exclude is None:
        return excluded
    column, known = timeline.table[timeline.roles.exclude], schema.treatment_places
    by_value = np.zeros((len(column.values), len(schema.treatments)), bool)
    for value in np.flatnonzero(column.counts).tolist():
        for name in _names_in(column.values[value], known):
            if fold(name) in known or (schema.rules and schema.rules.treatment(name).name):
                by_value[value, list(schema.treatments_in(name))] = True
            elif fold(name) not in MISSING_WORDS | {"none"}:
                problem = f"excludes the unknown treatment {name!r}. {nearest(name, schema.treatments)}"
                raise timeline.table.fault(column, column.codes == value, problem)
    row, treatment = np.nonzero(by_value[column.codes])
    excluded[timeline.subject[row], treatment] = True
    return excluded


def _names_in(text: str, known: dict[str, int]) -> list[str]:
    """The names between commas and semicolons. A known name may hold either."""
    pieces, names = re.split("([,;])", text), []
    most = 2 * max(len(re.findall("[,;]", name)) for name in known) + 1
    while pieces:
        size = next((size for size in range(most, 1, -2) if fold("".join(pieces[:size])) in known), 1)
        names.append("".join(pieces[:size]).strip())
        pieces = pieces[size + 1 :]
    return names
