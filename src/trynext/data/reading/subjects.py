"""Stage 4: who each row is about and when, as a `Timeline`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trynext.data.cells.column import Codes, Column, compacted, ranked
from trynext.data.cells.text import MISSING_WORDS
from trynext.data.reading.results import Results, without_idle_treatments
from trynext.data.reading.roles import Roles
from trynext.data.reading.steps import Times, times_of
from trynext.data.request import Notes, Request
from trynext.data.sources.table import Table
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Count, Name, Names, Notice
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags, Ints, distinct_rows

_ROUNDED = r"^[0-9](?:[.,][0-9]+[Ee]|E)\+[1-9][0-9]$"
_LAST = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Timeline:
    """The rows that are left, with their results, and each row's subject (numbered without gaps) and time."""

    roles: Roles
    table: Table
    results: Results
    subject: Codes
    times: Times

    def keep(self, rows: Flags) -> "Timeline":
        times = Times(self.times.rank[rows], self.times.missing[rows])
        subject = compacted(self.subject[rows])[1]
        return Timeline(self.roles, self.table.keep(rows), self.results.within(rows), subject, times)

    def first_rows(self) -> Ints:
        """Each subject's first row."""
        first = np.full(int(self.subject.max()) + 1, len(self.table))
        np.minimum.at(first, self.subject, np.arange(len(self.table)))
        return first


def timeline_of(table: Table, roles: Roles, results: Results, request: Request) -> Timeline:
    if not len(results.row) and not request.cases:
        raise InputError(f"{table.source.name} holds no result: every outcome is empty or untried.")
    needed = results.in_rows(len(table)) | request.cases
    subject, named = _subject_codes(table, roles, needed)
    kept = (np.bincount(subject[needed], minlength=subject.max() + 1) > 0)[subject]
    request.notes.drop(len(np.unique(subject[named & ~kept])), "subjects without any result")
    table, results, subject = table.keep(kept), results.within(kept), compacted(subject[kept])[1]

    key = _first_per_keys(table, roles, subject, results.in_rows(len(table))) if roles.first_per else subject
    timeline = Timeline(roles, table, results, subject, times_of(table, roles.step, key, request))
    if roles.first_per:
        first = _first_isolates(table, roles, results, key, timeline.times, request)
        timeline = replace(timeline, subject=key if roles.subject in roles.first_per else subject).keep(first)
    return replace(timeline, results=without_idle_treatments(timeline.results, request))


def _subject_codes(table: Table, roles: Roles, needed: Flags) -> tuple[Codes, Flags]:
    """Each row's subject, and which rows have one. The `needed` rows must."""
    if roles.subject is None:
        return np.arange(len(table), dtype=np.int32), np.ones(len(table), bool)
    named = np.ones(len(table), bool)
    for column in (table[place] for place in roles.key or [roles.subject]):
        nameless = column.among(MISSING_WORDS)[column.codes]
        if (nameless & needed).any():
            other_way: str = (
                Notice("choose other rows with --where")
                if roles.layout == "long"
                else Notice("give {no_subject}", app="mark no column as --subject", no_subject=Setting("--subject", ""))
            )
            other_way = "make the key of other columns" if roles.key else other_way
            raise table.fault(
                column,
                nameless & needed,
                Notice("does not identify a subject. Fill it in, or {other_way}.", other_way=other_way),
            )
        _refuse_rounded(table, column)
        named &= ~nameless
    return table[roles.subject].codes, named


def _refuse_rounded(table: Table, column: Column) -> None:
    problem = "is an identifier that was rounded as a number, which merges subjects. Keep the column as text."
    table.refuse(column, column.matching(_ROUNDED), problem)


def identifiers(column: Column, rows: Ints, notes: Notes) -> NDArray[Any]:
    """The identifiers in these rows, as text."""
    places = compacted(column.codes[rows])[0]
    if (column.keys != column.values).any() and column.keys.gather(places).n_unique() < len(places):
        notes.warn(
            "Some identifiers in {column!r} differ only in letter case or a final .0. They stay apart.",
            column=Name(column.name),
        )
    return column.values.gather(column.codes[rows]).to_numpy()


def earliest(owner: Codes, time: Codes, value: NDArray[Any], known: Flags | None = None) -> Ints:
    """For each owner, its `known` rows' value at the earliest time (the least, if several), or -1 if it has none."""
    span = int(value.max(initial=0)) + 1
    packed = time.astype(np.int64) * span + value
    if known is not None:
        packed[~known] = _LAST
    least = np.full(int(owner.max()) + 1, _LAST)
    np.minimum.at(least, owner, packed)
    return np.where(least == _LAST, -1, least % span)


def telling(value: Codes, known: Flags, subject: Codes, tried: Flags, is_number: bool = False) -> Flags:
    """The rows whose value describes their subject: those with a result, if any of the subject's has a value.

    Otherwise a row without one may stand in, as a baseline visit does. Its category must then occur beside some result,
    which "no growth" never does, unless the column is filled only on such rows or the subject has no result at all.
    """
    used = known & tried
    if tried.all():
        return used
    has_value, has_result = (np.bincount(subject[rows], minlength=subject.max() + 1) > 0 for rows in (used, tried))
    plausible = is_number or not used.any() or np.isin(value, np.unique(value[used]))
    return used | (known & ~has_value[subject] & (plausible | ~has_result[subject]))


def groups_of(table: Table, column: Column, subject: Codes, notes: Notes) -> tuple[Ints, NDArray[Any]]:
    """Each subject's group as a code, or -1 where it has none, and as text."""
    _refuse_rounded(table, column)
    known = ~column.among(MISSING_WORDS)[column.codes]
    group = earliest(subject, np.zeros(len(table), np.int32), column.codes, known)
    strays = known & (column.codes != group[subject])
    if strays.any():
        other = column.values[int(group[subject[strays.argmax()]])]
        raise table.fault(
            column,
            strays,
            Notice("is a second group for a subject in {other!r}. Check --group and --subject.", other=other),
        )
    if (group < 0).any():
        notes.warn(
            "Subjects without a value in {column!r} ({count}) each count as a group.",
            column=Name(column.name),
            count=Count(int((group < 0).sum()), among=len(group)),
        )
    return group, column.values.gather(np.maximum(group, 0)).to_numpy()


def _first_per_keys(table: Table, roles: Roles, subject: Codes, tried: Flags) -> Codes:
    """A code for each row's values in the `first_per` columns. A subject that lacks one of them stands alone."""
    parts, lacking = [], np.zeros(len(table), bool)
    for place in sorted(roles.first_per, key=lambda place: place != roles.subject):
        column = table[place]
        part = column.codes if place in (roles.subject, roles.group) else ranked(column.keys)[1][column.codes]
        known = ~column.among(MISSING_WORDS)[column.codes]
        if roles.subject in roles.first_per:
            values = np.where(known, part, -1)
        else:
            values = earliest(subject, np.zeros(len(table), np.int32), part, telling(part, known, subject, tried))[
                subject
            ]
        lacking |= values < 0
        parts.append(values)
    return distinct_rows(np.column_stack([*parts, np.where(lacking, subject, -1)]))[1].astype(np.int32)


def _first_isolates(table: Table, roles: Roles, results: Results, key: Codes, times: Times, request: Request) -> Flags:
    """The rows of each key's first isolate that has a result, as antibiogram practice (CLSI M39) asks.

    An isolate is a subject. Where the subject column is itself part of the key, it is a key's rows at one step.
    """
    tried = results.in_rows(len(table))
    isolate = times.rank if roles.subject in roles.first_per else _precedence(table, roles, results)
    kept = isolate == earliest(key, times.rank, isolate, tried)[key]
    later = tried & ~kept
    names = Names([table[place].name for place in roles.first_per])
    if roles.step is None and (later.any() or roles.subject in roles.first_per):
        if not request.options.first_per:
            request.notes.warn("The data have no step column, so the policy's --first-per was not applied.")
            return np.ones(len(table), bool)
        raise refusal(
            "--first-per needs to know which came first for each {names}. Name a date with --step.", names=names
        )
    undated = tried & times.missing & (np.bincount(key[later], minlength=len(table)) > 0)[key]
    if roles.step is not None and undated.any():
        request.notes.warn(
            "Some isolates have no {name!r}. For --first-per they count as last.", name=Name(table[roles.step].name)
        )
    dropped = distinct_rows(np.column_stack([key[later], isolate[later]]))[0]
    request.notes.drop(len(dropped), Notice("isolates after the first for each {names}", names=names))
    return kept


def _precedence(table: Table, roles: Roles, results: Results) -> Codes:
    """For each row, its subject's rank among those of the same step, by a rule that the order of rows cannot change."""
    if roles.subject is not None:
        column = table[roles.subject]
        # The shorter identifier comes first, so that 9 is before 10.
        rank = np.argsort(np.argsort(column.values.str.len_chars().to_numpy(), kind="stable"))[column.codes]
    else:
        outcomes = np.full((len(table), len(results.treatments)), len(results.scale.levels), np.int8)
        outcomes[results.row, results.treatment] = results.level
        about = [table[place] for place in (*roles.covariates, roles.group) if place is not None]
        others = [ranked(column.keys)[1][column.codes, None] for column in about]
        for amounts in (each for each in (results.measurement, results.cost) if each is not None):
            others.append(np.full(outcomes.shape, -1, np.int32))
            others[-1][results.row, results.treatment] = np.unique(amounts, return_inverse=True)[1]
        rank = np.argsort(np.argsort(distinct_rows(outcomes, *others)[1], kind="stable"))
    return rank.astype(np.int32)
