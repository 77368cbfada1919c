"""Which columns a reading leaves unused, and what it makes of each code, also where it ends in a refusal."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from trynext.app.limits import MOST_CODES
from trynext.app.stored import Stored
from trynext.data.cells.codes import SUSCEPTIBILITY
from trynext.data.cells.column import Column
from trynext.data.cells.text import fold
from trynext.data.options import ReadOptions
from trynext.data.reading.drug_columns import Headings
from trynext.data.reading.hints import tally
from trynext.data.reading.layouts import plain_layout, upright
from trynext.data.reading.levels import given_scale, inferred_scale
from trynext.data.reading.outcomes import UNKNOWN, Outcomes, distinct_numbers
from trynext.data.reading.roles import Roles, assign_roles
from trynext.data.reading.rows import chosen_treatments, table_of
from trynext.data.request import Request
from trynext.data.scale import UNTRIED, Scale
from trynext.data.sources.containers import open_source
from trynext.data.sources.table import Table
from trynext.messages.errors import InputError

_MOST_NUMBERS = 10


def cells_of(data: Stored, reading: dict[str, Any]) -> dict[str, Any]:
    """Nothing if the reading does not get as far as the outcomes."""
    with suppress(InputError):
        request = Request(ReadOptions.of(**reading | {"rules": None}))
        source = upright(open_source(data, request), request)
        roles = assign_roles(source, request)
        table, plain = plain_layout(table_of(source, roles, request), roles, request)
        columns = _outcome_columns(table, plain, request)
        used = {*replace(roles, panel=()).places(), *columns}
        unused = [name or f"Column {place + 1}" for place, name in enumerate(source.header) if place not in used]
        return {"unused": unused} | _codes(table, list(columns.values()), request)
    return {}


def _outcome_columns(table: Table, roles: Roles, request: Request) -> dict[int, Column]:
    if roles.treatment is not None and roles.outcome is not None:
        outcome, (_, others) = table[roles.outcome], chosen_treatments(table, table[roles.treatment], request)
        return {roles.outcome: replace(outcome, codes=np.where(others, 0, outcome.codes))}
    panel = {place: Outcomes.of(table, table[place], request) for place in roles.panel}
    headings = Headings(table.source, set(range(len(table.source.header))).difference(panel), request)
    return {place: table[place] for place in headings.asked(request.options.treatments, panel)}


def _codes(table: Table, columns: list[Column], request: Request) -> dict[str, Any]:
    """A code's `meaning` is the one that it has unless the user gives it another: a level, or None for no result."""
    scale = _scale([Outcomes.of(table, column, request) for column in columns], request)
    as_written = Request(replace(request.options, recode=tuple((old, old) for old, _ in request.options.recode)))
    written = [Outcomes.of(table, column, as_written) for column in columns]
    # Many numbers are measurements, to which nobody should give meanings one by one.
    are_measured = scale.is_susceptibility and bool(written) and len(distinct_numbers(written)) > _MOST_NUMBERS
    levels: dict[str, int] = {}
    marked = []
    for each in written:
        is_code = ~(each.column.values == "").to_numpy() & ~(each.is_number & (scale.takes_any_number or are_measured))
        places = np.flatnonzero(is_code)
        levels |= zip(each.column.keys.gather(places), each.levels(replace(scale, untried=()))[places], strict=True)
        marked.append((each, is_code))
    spoken_for = {*map(fold, request.options.untried), *(fold(old) for old, _ in request.options.recode)}
    counts = tally(marked)
    # Those that need an answer come first, or a rare one might never be shown.
    counts.sort(key=lambda pair: levels[fold(pair[0])] != UNKNOWN or fold(pair[0]) in spoken_for)
    codes: list[dict[str, Any]] = []
    for code, count in counts[:MOST_CODES]:
        level = levels[fold(code)]
        meaning = {} if level == UNKNOWN else {"meaning": None if level == UNTRIED else scale.levels[level]}
        codes.append({"code": code, "count": count} | meaning)
    return {"codes": codes, "more_codes": len(counts) - len(codes)}


def _scale(columns: list[Outcomes], request: Request) -> Scale:
    """While there is none, the codes that trynext knows still have their usual meanings."""
    with suppress(InputError):
        if columns:
            return given_scale(request) or inferred_scale(columns, [each.column.name for each in columns], request)
    return given_scale(Request(replace(request.options, untried=(), recode=()))) or Scale.of_levels(SUSCEPTIBILITY)
