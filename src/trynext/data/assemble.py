"""From a source to a cohort: the stages of reading, in order."""

from dataclasses import dataclass, replace

import numpy as np

from trynext.arrays import Flags, Ints, distinct_rows
from trynext.data.cohort import Cohort
from trynext.data.column import Codes, compacted
from trynext.data.covariates import covariates_of
from trynext.data.isolates import first_isolates, first_per_keys
from trynext.data.repeats import settle
from trynext.data.request import Request
from trynext.data.results import Results, results_of, without_idle_treatments
from trynext.data.roles import Roles, assign_roles
from trynext.data.schema import Schema
from trynext.data.selection import load_rows, select_rows
from trynext.data.steps import Times, times_of
from trynext.data.subjects import groups_of, identifiers, subject_codes
from trynext.data.table import Source, Table
from trynext.display import counted
from trynext.errors import InputError


@dataclass(frozen=True)
class Rows:
    """The rows that are left, with their results, and each row's subject (numbered without gaps) and time."""

    roles: Roles
    table: Table
    results: Results
    subject: Codes
    times: Times
    count_read: int

    def keep(self, rows: Flags) -> "Rows":
        times = Times(self.times.rank[rows], self.times.missing[rows])
        subject = compacted(self.subject[rows])[1]
        return Rows(self.roles, self.table.keep(rows), self.results.within(rows), subject, times, self.count_read)

    def first_rows(self) -> Ints:
        """Each subject's first row."""
        first = np.full(int(self.subject.max()) + 1, len(self.table))
        np.minimum.at(first, self.subject, np.arange(len(self.table)))
        return first


def read_rows(source: Source, request: Request) -> Rows:
    roles = assign_roles(source, request)
    table = load_rows(source, roles, request)
    count_read = len(table)
    table = select_rows(table, roles, request)
    results = results_of(table, roles, request)
    if not len(results.row) and not request.cases:
        raise InputError(f"{source.name} holds no result: every outcome is empty or untried.")

    needed = (np.bincount(results.row, minlength=len(table)) > 0) | request.cases
    subject, named = subject_codes(table, roles, needed)
    kept = (np.bincount(subject[needed], minlength=subject.max() + 1) > 0)[subject]
    request.notes.drop(len(np.unique(subject[named & ~kept])), "subjects without any result")
    table, results, subject = table.keep(kept), results.within(kept), compacted(subject[kept])[1]

    key = first_per_keys(table, roles, subject) if roles.first_per else subject
    rows = Rows(roles, table, results, subject, times_of(table, roles.step, key, request), count_read)
    if roles.first_per:
        first = first_isolates(table, roles, results, key, rows.times, request)
        rows = replace(rows, subject=key if roles.subject in roles.first_per else subject).keep(first)
    return replace(rows, results=without_idle_treatments(rows.results, request))


def cohort_of(rows: Rows, request: Request) -> Cohort:
    """The subjects of `rows`, in the order of their codes."""
    roles, table, results, notes = rows.roles, rows.table, rows.results, request.notes
    grid = settle(results, rows.subject, rows.times.rank, _is_ordered(rows, request), notes)
    covariates = covariates_of(table, roles.covariates, rows.subject, rows.times.rank, request)
    n = len(grid.outcomes)
    subjects = None if roles.subject is None else identifiers(table[roles.subject], rows.first_rows(), notes)
    if roles.layout == "wide" and len(table) > n:
        notes.recode(len(table) - n, "rows merged with another of the same subject")
        notes.warn(
            f"Merged {counted(len(table) - n, 'row')} with another of the same subject. If each row is a subject, "
            'give --subject "" and name that column with --group.'
        )
    groups, labels = np.full(n, -1), None
    if roles.group is not None:
        groups, labels = groups_of(table, table[roles.group], rows.subject, notes)
    return Cohort(
        schema=Schema(results.treatments, results.scale, covariates.categorical, covariates.numeric),
        outcomes=grid.outcomes,
        steps=grid.steps,
        categories=covariates.categories,
        numbers=covariates.numbers,
        groups=groups,
        subjects=subjects,
        group_labels=labels,
        options=request.options,
        reading=notes.reading(roles.layout, rows.count_read, grid.repeats, grid.conflicts),
        warnings=tuple(notes.warnings),
    )


def assemble(source: Source, request: Request) -> Cohort:
    cohort = cohort_of(read_rows(source, request), request)
    if cohort.subjects is None:
        cohort = cohort.take(_content_order(cohort))
    alone = cohort.groups < 0
    groups = np.where(alone, cohort.groups.max() + np.cumsum(alone), cohort.groups)
    return replace(cohort, groups=compacted(groups)[1].astype(np.int64))


def _content_order(cohort: Cohort) -> Ints:
    """An order for subjects without identifiers that does not depend on the order of the rows."""
    numbers = [np.unique(column, return_inverse=True)[1][:, None] for column in cohort.numbers.T]
    kind = distinct_rows(cohort.outcomes, cohort.categories, *numbers, cohort.groups[:, None])[1]
    return np.argsort(kind, kind="stable")


def _is_ordered(rows: Rows, request: Request) -> bool:
    if rows.roles.layout == "wide" or rows.roles.step is None or request.cases:
        return False
    column, row = rows.table[rows.roles.step], rows.results.row
    undated = rows.times.missing[row]
    if undated.all():
        request.notes.warn(f"The step column {column.name!r} is empty, so the data count as unordered.")
        return False
    if undated.any():
        unplaced = np.zeros(len(rows.table), bool)
        unplaced[row[undated]] = np.bincount(rows.subject[row])[rows.subject[row[undated]]] > 1
        if unplaced.any():
            problem = 'leaves the order of a subject\'s results open. Fill it in, or give --step "" for unordered data.'
            raise rows.table.fault(column, unplaced, problem)
    return True
