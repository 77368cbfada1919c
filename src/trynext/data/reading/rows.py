"""Stage 2: the rows that hold data and that `where` asks for, as a `Table`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from trynext.data.cells.codes import standard_word
from trynext.data.cells.column import Column
from trynext.data.cells.headings import suggests
from trynext.data.cells.text import MISSING_WORDS, fold, number_in, wildcards
from trynext.data.limits import MAX_TREATMENTS
from trynext.data.reading.numerals import numbers_of
from trynext.data.reading.renaming import names_in, renamed
from trynext.data.reading.roles import Roles, wanted_treatments
from trynext.data.reading.years import RANGE, within
from trynext.data.request import Request
from trynext.data.sources.table import Source, Table
from trynext.messages.errors import InputError, listed, nearest, refusal
from trynext.messages.notice import Count, Name, Names, Notice
from trynext.numerics.arrays import Flags

REGIMEN_JOINT = " + "

_MOST_OFFERED = 5_000
_ISO_DAY, _MIDNIGHT = "[0-9]{4}-[0-9]{2}-[0-9]{2}", r"(?:[ T]00:00(?::00(?:\.0+)?)?)?"
_TOTALS = frozenset({"total", "totals", "total:", "grand total", "subtotal"})
_SUMMARIES = frozenset({"sum", "mean", "average", "median"})


def table_of(source: Source, roles: Roles, request: Request) -> Table:
    table = _loaded(source, roles, request)
    table = replace(table, count_read=len(table), personal=_personal(table, roles))
    where = dict(roles.where)
    for place in _categorical(table, roles, request) if request.rename else ():
        if place in where:
            names = names_in(table[place], request)
            where[place] = tuple(names.get(fold(value), value) for value in where[place])
        table = replace(table, columns={**table.columns, place: renamed(table[place], request)})
    return _selected(table, replace(roles, where=where), request)


def _categorical(table: Table, roles: Roles, request: Request) -> list[int]:
    """The columns whose values `--rename` may change."""
    marked = request.schema.categorical if request.schema else request.options.categorical
    others = {roles.subject, roles.group, roles.step, roles.treatment, roles.outcome, *roles.panel}.union(*roles.stages)
    named = [place for place in (*roles.key, *roles.first_per, *roles.where) if place not in others]
    return [
        place
        for place in dict.fromkeys((*roles.covariates, *named))
        if fold(table[place].name) in map(fold, marked)
        or table[place].kind == "category"
        or (table[place].matching("[^-+0-9.,]") & ~table[place].among(MISSING_WORDS)).any()
    ]


def _personal(table: Table, roles: Roles) -> frozenset[int]:
    """The columns of `--where` whose values may point to a person. A policy holds its covariates' values anyway."""
    subjects = len(table) if roles.subject is None else np.count_nonzero(table[roles.subject].counts)

    def is_personal(place: int) -> bool:
        name = table[place].name
        if place in (roles.subject, roles.group) or suggests(name, "identifier"):
            return True
        if place in (*roles.covariates, roles.treatment) or suggests(name, "organism", "baseline"):
            return False
        is_fine = bool(np.count_nonzero(table[place].counts) > max(5, subjects / 10))
        return is_fine or place in (*roles.key, *roles.first_per) or suggests(name, "private", "person")

    return frozenset(filter(is_personal, roles.where))


def _loaded(source: Source, roles: Roles, request: Request) -> Table:
    """The rows that hold data."""
    # A case of which nothing is known still needs advice, so there every column shows whether a row is empty.
    places = list(range(len(source.header))) if request.cases else [*roles.places(), *roles.spare]
    columns = source.load(places) if places else []
    if not columns or not len(columns[0].codes):
        raise InputError(f"{source.name} has no rows of data under its header.")
    rows = np.arange(len(columns[0].codes), dtype=np.int32) + source.first_row
    table = Table(source, dict(zip(places, columns, strict=True)), rows)
    empty, headers = np.ones(len(table), bool), np.ones(len(table), bool)
    for column in columns:
        empty &= column.blank
        if headers.any():
            headers &= column.among({fold(column.name)})[column.codes]
    if request.cases and source.is_frame and roles.subject is None:
        empty[:] = False
    # Under a header such as 1,2,3 the same row is data.
    headers &= any(_is_no_outcome(column.name, request) for column in columns)
    request.notes.drop(empty.sum(), "empty rows")
    request.notes.drop(headers.sum(), "repeats of the header")
    kept = ~(empty | headers | _totals(table, roles, request))
    if not kept.any():
        raise InputError(f"{source.name} has no rows of data under its header.")
    return table.keep(kept)


def _totals(table: Table, roles: Roles, request: Request) -> Flags:
    """The rows that a spreadsheet's user added to sum up the others."""
    place = roles.key[0] if roles.key else 0 if roles.subject is None else roles.subject
    if place not in table.columns:
        return np.zeros(len(table), bool)
    column = table[place]
    # Outside the subject column, a word such as "average" may well be a category.
    words = _TOTALS if place in (*roles.covariates, *roles.panel) else _TOTALS | _SUMMARIES
    # The subject column may hold a total for each block of rows.
    totals = (column.among(words) & ((column.counts == 1) | (place == roles.subject)))[column.codes]
    if totals.any():
        request.notes.drop(totals.sum(), "rows of totals")
        rows = Count(int(totals.sum()), "row")
        request.notes.warn(
            "Left out {rows} labelled as a total or an average, first row {row}.",
            rows=rows,
            row=table.rows[totals.argmax()],
        )
    return totals


def _is_no_outcome(name: str, request: Request) -> bool:
    key = fold(name)
    is_outcome = number_in(key, "point") is not None or standard_word(key) or key in map(fold, request.levels)
    return bool(key) and not is_outcome


def _selected(table: Table, roles: Roles, request: Request) -> Table:
    kept = np.ones(len(table), bool)
    for place, values in roles.where.items():
        column = table[place]
        chosen = _holding(table, column, values, request, is_identifier=place in (roles.subject, roles.group))
        left_out = int((kept & ~chosen).sum())
        request.notes.drop(left_out, Notice("rows outside --where on {column!r}", column=Name(column.name)))
        if left_out and not request.options.where:
            request.notes.warn(
                "Left out {rows} outside the policy's --where on {column!r}.",
                rows=Count(left_out, "row"),
                column=Name(column.name),
            )
        kept &= chosen
    if not kept.any():
        raise refusal(
            "No row of {source} meets every --where.",
            app="No row of {source} meets every condition under --where.",
            source=table.source.name,
        )
    for name in request.options.treatments if roles.layout == "long" else ():
        _refuse_absent(name, table, [table[place] for place, _ in roles.stages or [(roles.treatment or 0, 0)]], request)
    return table.keep(kept)


def _holding(table: Table, column: Column, values: tuple[str, ...], request: Request, is_identifier: bool) -> Flags:
    """Any of the plain values, and all of the ranges. What a cell holds, such as "<=0.25", is a plain value."""
    ranges = [value for value in values if RANGE.fullmatch(value) and not column.among({fold(value)}).any()]
    chosen = np.full(len(column.values), bool(ranges) and len(ranges) == len(values))
    for value in (value for value in values if value not in ranges):
        key = fold(value)
        found = column.among({key} if key else MISSING_WORDS)
        number = number_in(key, "point")
        if is_identifier:
            found = (column.values == value).to_numpy()
        elif number is not None and "." in key:
            found = found | (numbers_of(table, column, request) == number)
        elif re.fullmatch(_ISO_DAY, key):
            found = column.matching(f"^{key}{_MIDNIGHT}$")
        if request.options.where and not column.counts[found].any():
            raise refusal(
                "No row of {source} has {value!r} in the column {column!r} (--where). {offer}",
                source=table.source.name,
                value=value,
                column=column.name,
                offer=nearest(value, _commonest(column)),
            )
        chosen |= found
    for value in ranges:
        chosen &= within(table, column, value, request)
    return chosen[column.codes]


def _commonest(column: Column) -> list[str]:
    places = np.argsort(-column.counts, kind="stable")[: min(_MOST_OFFERED, np.count_nonzero(column.counts))]
    return [value for value in column.values.gather(places) if value]


def _refuse_absent(name: str, table: Table, columns: list[Column], request: Request) -> None:
    def is_held(wanted: str) -> bool:
        return any(_meant(column, [wanted], request) for column in columns)

    if not (is_held(name) or all(map(is_held, name.split(REGIMEN_JOINT)))):
        raise InputError(
            f"Unknown treatment {name!r}: the column {columns[0].name!r} of {table.source.name} does not hold it. "
            f"{nearest(name, _commonest(columns[0]))}"
        )


def _meant(column: Column, wanted: Sequence[str], request: Request) -> set[str]:
    """The folded names, after `--rename`, of the column's treatments that these names and patterns mean."""
    new = {old: fold(name) for old, name in names_in(column, request).items()}
    held = pl.concat([column.keys.filter(column.counts > 0), pl.Series([*new.values()], dtype=pl.String)])
    keys = set(held.filter(held.is_in([fold(name) for name in wanted])))
    for pattern in filter(None, (wildcards(name) for name in wanted if fold(name) not in keys)):
        keys.update(held.filter(held.str.contains(pattern)))
    return {new.get(key, key) for key in keys if key} | keys.intersection(new.values())


def chosen_treatments(table: Table, original: Column, request: Request) -> tuple[Column, Flags]:
    """A long table's treatments after `--rename`, and which rows are for those that are not asked for."""
    wanted, column = wanted_treatments(request), renamed(original, request)
    meant = _meant(original, wanted, request) if request.options.treatments else set(map(fold, wanted))
    if len(meant) > MAX_TREATMENTS:
        raise refusal(
            "--treatments matches {count:,} treatments, and the limit is {limit:,}.",
            app="“Use only these treatments” matches {count:,} treatments, and the limit is {limit:,}.",
            count=len(meant),
            limit=MAX_TREATMENTS,
        )
    if not wanted:
        count = column.keys.filter((column.counts > 0) & (column.values != "").to_numpy()).n_unique()
        if count > MAX_TREATMENTS:
            raise refusal(
                "The column {column!r} of {source} holds {count:,} treatments, and the limit is {limit:,}. Is it an "
                "identifier? Check --treatment, or choose some with --treatments.",
                app="The column {column!r} of {source} holds {count:,} treatments, and the limit is {limit:,}. Is it "
                "an identifier? Check --treatment, or choose some under “Use only these treatments”.",
                column=column.name,
                source=table.source.name,
                count=count,
                limit=MAX_TREATMENTS,
            )
        return column, np.zeros(len(table), bool)
    others = ~column.among({"", *meant})[column.codes]
    request.notes.drop(others.sum(), "rows of other treatments")
    if others.any() and not request.options.treatments:
        names = sorted(_commonest(column.take(others)))
        if (others | column.blank).all():
            raise InputError(
                f"The treatments in {table.source.name} ({listed(names)}) include none of the policy's "
                f"({listed(wanted)})."
            )
        if request.cases or not request.remembered.treatments:
            request.notes.warn("Left out treatments that the policy does not know: {names}.", names=Names(names))
    return column, others
