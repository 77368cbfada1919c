"""The first isolate for each patient and organism, as antibiogram practice (CLSI M39) asks."""

import numpy as np

from trynext.arrays import Flags, distinct_rows
from trynext.data.column import Codes, ranked
from trynext.data.request import Request
from trynext.data.results import Results
from trynext.data.roles import Roles
from trynext.data.steps import Times
from trynext.data.subjects import earliest
from trynext.data.table import Table
from trynext.data.text import MISSING_WORDS
from trynext.errors import InputError, listed


def first_per_keys(table: Table, roles: Roles, subject: Codes) -> Codes:
    """A code for each row's values in the `first_per` columns. A subject that lacks one of them stands alone."""
    parts, lacking = [], np.zeros(len(table), bool)
    for place in sorted(roles.first_per, key=lambda place: place != roles.subject):
        column = table[place]
        part = column.codes if place in (roles.subject, roles.group) else ranked(column.keys)[1][column.codes]
        known = ~column.among(MISSING_WORDS)[column.codes]
        if roles.subject in roles.first_per:
            values = np.where(known, part, -1)
        else:
            values = earliest(subject, np.zeros(len(table), np.int32), part, known)[subject]
        lacking |= values < 0
        parts.append(values)
    return distinct_rows(np.column_stack([*parts, np.where(lacking, subject, -1)]))[1].astype(np.int32)


def first_isolates(table: Table, roles: Roles, results: Results, key: Codes, times: Times, request: Request) -> Flags:
    """The rows of each key's first isolate that has a result.

    An isolate is a subject. Where the subject column is itself part of the key, it is a key's rows at one step.
    """
    tried = np.bincount(results.row, minlength=len(table)) > 0
    isolate = times.rank if roles.subject in roles.first_per else _precedence(table, roles, results)
    kept = isolate == earliest(key, times.rank, isolate, tried)[key]
    later = tried & ~kept
    names = listed([table[place].name for place in roles.first_per])
    if roles.step is None and (later.any() or roles.subject in roles.first_per):
        if not request.options.first_per:
            request.notes.warn("The data have no step column, so the policy's --first-per was not applied.")
            return np.ones(len(table), bool)
        raise InputError(f"--first-per needs to know which came first for each {names}. Name a date with --step.")
    undated = tried & times.missing & (np.bincount(key[later], minlength=len(table)) > 0)[key]
    if roles.step is not None and undated.any():
        request.notes.warn(f"Some isolates have no {table[roles.step].name!r}. For --first-per they count as last.")
    dropped = distinct_rows(np.column_stack([key[later], isolate[later]]))[0]
    request.notes.drop(len(dropped), f"isolates after the first for each {names}")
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
        rank = np.argsort(np.argsort(distinct_rows(outcomes, *others)[1], kind="stable"))
    return rank.astype(np.int32)
