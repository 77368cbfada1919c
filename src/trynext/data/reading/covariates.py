"""Each subject's covariates at baseline, as categories or numbers."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from trynext.data.cells.column import Codes, Column
from trynext.data.cells.text import DECIMAL_MARKS, MISSING_WORDS, fold, lookalikes, number_pattern, whole
from trynext.data.limits import MAX_CATEGORIES
from trynext.data.options import joined_list
from trynext.data.reading.numerals import likely_missing_codes, numbers_of
from trynext.data.reading.subjects import Timeline, earliest, telling
from trynext.data.request import Request
from trynext.data.schema import MISSING, Schema
from trynext.data.sources.table import Table
from trynext.messages.errors import refusal
from trynext.messages.notice import Count, Name, Names, Notice, Public, settings_to_paste
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags, Floats, Ints

_INFINITE = frozenset({"inf", "+inf", "-inf", "infinity", "-infinity"})
_MANY_CATEGORIES = 50
_NO_NUMBER = r"[\p{L}--eE]|^\D*$"
_PADDED_CODE = r"^0[0-9]+$"


@dataclass(frozen=True)
class Covariates:
    """The names and arrays of `Schema` and `Cohort`."""

    categorical: dict[str, tuple[str, ...]]
    numeric: tuple[str, ...]
    categories: NDArray[np.int32]
    numbers: Floats


def covariates_of(timeline: Timeline, request: Request) -> Covariates:
    table, n = timeline.table, int(timeline.subject.max()) + 1
    labels, categories, numbers = {}, [], {}
    for column in (table[place] for place in timeline.roles.covariates):
        known = _known(column, request)
        for place in np.flatnonzero(~known & (column.counts > 0) & (column.values != "").to_numpy()).tolist():
            request.notes.recode(
                column.counts[place],
                Notice("{key!r} in {column!r} read as missing", key=Name(column.keys[place]), column=Name(column.name)),
            )
        values = _numbers(table, column, known, request)
        if values is None:
            names, codes = _categories(table, column, known, request)
            baseline = _baseline(column, codes, timeline, request, is_number=False)
            used = np.unique(baseline[baseline != MISSING])
            if len(used) > max(_MANY_CATEGORIES, n / 2) and not request.schema:
                request.notes.warn(
                    "The covariate {column!r} has {categories} categories for {subjects}, so little can be learnt from "
                    "it. Is it an identifier, a date or a number with a unit?",
                    column=Name(column.name),
                    categories=Count(len(used)),
                    subjects=Count(n, "subject"),
                )
            labels[column.name] = tuple(names[code] for code in used)
            categories.append(np.where(baseline == MISSING, MISSING, np.searchsorted(used, baseline)))
        else:
            distinct = np.unique(values[~np.isnan(values)])
            for code in likely_missing_codes(distinct):
                request.notes.warn(
                    "The covariate {column!r} holds {code}, far from its other values. It counts as a number. If it "
                    "means missing, empty those cells.",
                    column=Name(column.name),
                    code=code,
                )
            ranks = np.where(np.isnan(values), MISSING, np.searchsorted(distinct, values)).astype(np.int32)
            baseline = _baseline(column, ranks[column.codes], timeline, request, is_number=True)
            numbers[column.name] = np.append(distinct, np.nan)[baseline]
    return Covariates(
        labels,
        tuple(numbers),
        np.array(categories, np.int32).reshape(len(categories), n).T.copy(),
        np.array(list(numbers.values()), np.float64).reshape(len(numbers), n).T.copy(),
    )


def _in_policy(column: Column, request: Request) -> Schema | None:
    """The policy's schema, if that says what kind of covariate this is."""
    schema = request.schema
    return schema if schema and fold(column.name) in map(fold, schema.covariates) else None


def _known(column: Column, request: Request) -> Flags:
    """The values that occur and are not missing. Beside "+", as in a test's result, "-" is a category."""
    if schema := _in_policy(column, request):
        by_name = {fold(name): known for name, known in schema.categorical.items()}
        is_signed = "-" in map(fold, by_name.get(fold(column.name), ()))
    else:
        is_signed = bool(column.counts[column.among({"+"})].any())
    return ~column.among(MISSING_WORDS - {"-"} if is_signed else MISSING_WORDS) & (column.counts > 0)


def _numbers(table: Table, column: Column, known: Flags, request: Request) -> Floats | None:
    """Each value's number, or None if the column is categorical."""
    schema, key = _in_policy(column, request), fold(column.name)
    if key in map(fold, schema.categorical if schema else request.options.categorical):
        return None
    if column.kind == "category" and not schema:
        return None
    if column.kind == "duration":
        request.notes.recode(
            column.counts[known].sum(), Notice("durations in {column!r} read as days", column=Name(column.name))
        )
    infinite = known & column.among(_INFINITE)
    words = known & ~infinite & column.matching(_NO_NUMBER)
    if words.any():
        words = known & ~infinite & ~column.matching("|".join(map(number_pattern, DECIMAL_MARKS)))
    else:
        values = numbers_of(table, column, request)
        words = known & ~infinite & np.isnan(values)
    if schema:
        table.refuse(column, words, "is not a number, but the policy has this covariate as numeric.")
    elif words.any() or column.matching(_PADDED_CODE)[known].any():
        if 2 * column.counts[words].sum() < column.counts[known].sum():
            cause = Names(column.values.filter(words).head(3)) if words.any() else Public("numbers with leading zeros")
            request.notes.warn(
                "The covariate {column!r} counts as categorical, since it holds {cause}.",
                column=Name(column.name),
                cause=cause,
            )
        return None
    if infinite.any():
        request.notes.warn(
            "The covariate {column!r} holds infinite values, which count as missing.", column=Name(column.name)
        )
    return np.where(known, values, np.nan)


def _categories(table: Table, column: Column, known: Flags, request: Request) -> tuple[tuple[str, ...], Codes]:
    count = column.keys.filter(known).n_unique()
    if count > MAX_CATEGORIES:
        example = column.values.filter(known & ~column.matching("^[-+0-9.,]+$")).head(1).to_list()
        raise refusal(
            "The covariate {column!r} of {source} has {count:,} categories, and the limit is {limit:,}. Is it an "
            "identifier, a date or free text? Then leave it out of --covariates.{more}",
            column=column.name,
            source=table.source.name,
            count=count,
            limit=MAX_CATEGORIES,
            more=f" If it is meant as numbers, correct values such as {example[0]!r}." if example else "",
        )
    # A category such as 1,5 or 2.0 gets the name that it has in a file with other habits.
    if column.matching(r"^-?[0-9]+[.,][0-9]+$")[known].any():
        texts = pl.Series([_plain_label(text, table) for text in column.values], dtype=pl.String)
        column = Column.of_codes(column.name, texts, column.codes)
        known = _known(column, request)
    names, codes = column.labelled(known)
    if alike := lookalikes(names):
        request.notes.warn(
            "The covariate {column!r} has {names} as separate categories. --rename merges them.",
            column=Name(column.name),
            names=Names(alike),
        )
    respelled = column.counts[known & ~column.values.is_in(names).to_numpy()].sum()
    request.notes.recode(respelled, Notice("values of {column!r} in another spelling", column=Name(column.name)))
    return names, codes


def _plain_label(text: str, table: Table) -> str:
    before, comma, after = whole(text).partition(",")
    is_decimal = table.source.separator == ";" and before.lstrip("-").isdecimal() and after.isdecimal()
    return f"{before}{'.' if is_decimal else comma}{after}"


def _baseline(column: Column, codes: Codes, timeline: Timeline, request: Request, is_number: bool) -> Ints:
    """Each subject's earliest code that is not missing, among the rows that describe it."""
    subject, time, tried = timeline.subject, timeline.times.rank, timeline.results.in_rows(len(codes))
    known = telling(codes, codes != MISSING, subject, tried, is_number)
    baseline = earliest(subject, time, codes, known)
    if changed := len(np.unique(subject[known & (codes != baseline[subject])])):
        request.notes.recode(
            changed, Notice("subjects whose {column!r} changes, taken at baseline", column=Name(column.name))
        )
        rule = "its baseline value" if time.any() else "the lowest value, since no step says which was the baseline"
        offer = "" if is_number or request.schema else _finer_key(column, timeline)
        request.notes.warn(
            "The covariate {column!r} changes within {subjects}. Kept {rule}.{offer}",
            column=Name(column.name),
            subjects=Count(changed, "subject"),
            rule=Public(rule),
            offer=offer,
        )
    missing = int((baseline == MISSING).sum())
    request.notes.recode(missing, Notice("subjects whose {column!r} is missing", column=Name(column.name)))
    if missing == len(baseline) and not request.schema:
        request.notes.warn("The covariate {column!r} has no value for any subject.", column=Name(column.name))
    return baseline


def _finer_key(column: Column, timeline: Timeline) -> str:
    roles = timeline.roles
    key = [timeline.table[place].name for place in roles.key or [roles.subject] if place is not None]
    flags = [Setting("--subject", Public(joined_list([*key, column.name])))]
    # The new subjects of one stay are not independent.
    if roles.group is None and len(key) == 1:
        flags.append(Setting("--group", Public(key[0])))
    return Notice(
        " If each value is a subject of its own, as two organisms in one stay are, separate them with {flags}",
        app=" If each value is a subject of its own, as two organisms in one stay are, tick “Also part of the ID” "
        "under it.",
        flags=settings_to_paste(flags),
    )
