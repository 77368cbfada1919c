"""What each trial cost."""

from collections.abc import Sequence

import numpy as np

from trynext.data.cells.codes import UNTRIED_WORDS
from trynext.data.cells.column import Column
from trynext.data.cells.text import fold
from trynext.data.limits import MAX_AMOUNT
from trynext.data.reading.numerals import numbers_of
from trynext.data.reading.outcomes import Outcomes
from trynext.data.reading.roles import Roles, cost_pattern
from trynext.data.request import Request
from trynext.data.sources.table import Table
from trynext.messages.errors import refusal
from trynext.messages.notice import Count
from trynext.numerics.arrays import Flags, Floats

_CURRENCY = r"^\p{Sc} ?| ?\p{Sc}$"


def long_costs(outcomes: Outcomes, tried: Flags, roles: Roles, request: Request) -> Floats | None:
    """The cost of each row that holds a result."""
    if not roles.costs:
        return None
    table, place = outcomes.table, roles.costs[0]
    own = table[place].name == outcomes.column.name
    return _checked(_costs(table, table[place], tried, request, outcomes if own else None)[tried], table, request)


def wide_costs(
    table: Table, columns: Sequence[Outcomes], tried: Flags, roles: Roles, request: Request
) -> Floats | None:
    """The cost of each result, row by row. `tried` is (rows, columns)."""
    pattern = cost_pattern(request)
    if not (roles.costs or pattern == "*"):
        return None
    places = {fold(table[place].name): place for place in roles.costs}
    costs = np.full(tried.shape, np.nan)
    for at, each in enumerate(columns):
        name = pattern.replace("*", each.column.name)
        if pattern == "*":
            costs[:, at] = _costs(table, each.column, tried[:, at], request, each)
        elif fold(name) in places:
            costs[:, at] = _costs(table, table[places[fold(name)]], tried[:, at], request)
        elif request.options.cost_column and not request.cases:
            table.source.require(name, "--cost-column")
    return _checked(costs[tried], table, request)


def _costs(table: Table, column: Column, tried: Flags, request: Request, own: Outcomes | None = None) -> Floats:
    """Each row's cost or NaN. Where the cost is the outcome's `own` column, `--recode` holds for it too."""
    column = own.column if own else column
    column = Column(column.name, column.values, np.where(tried, column.codes, 0), column.kind)
    filled = ~column.among(UNTRIED_WORDS) & (column.counts > 0)
    if column.kind == "duration":
        table.refuse(column, filled, "is a duration, so its unit is open. Turn the costs into numbers.")
    signs = column.values.filter(filled).str.extract(r"(\p{Sc})").drop_nulls()
    if signs.n_unique() > 1:
        other = column.matching(r"\p{Sc}") & ~column.values.str.contains(signs[0], literal=True).to_numpy()
        table.refuse(column, other, f"is in another currency than the costs in {signs[0]!r}. Give all in one.")
    if own:
        numbers = np.where(own.is_number, own.numbers, np.nan)
    else:
        numbers = numbers_of(table, column, request, column.values.str.replace(_CURRENCY, ""))
    problem = "is no cost, since it is not a finite number. Correct it, or leave it empty if the cost is not known."
    table.refuse(column, filled & ~(np.abs(numbers) <= MAX_AMOUNT), problem)
    table.refuse(
        column, filled & (numbers < 0), "is a negative cost. Correct it, or leave it empty if it is not known."
    )
    return np.where(filled, numbers, np.nan)[column.codes]


def _checked(costs: Floats, table: Table, request: Request) -> Floats:
    blank = int(np.isnan(costs).sum())
    if blank and not request.cases:
        if blank == len(costs) and request.options.cost_column:
            raise refusal("No trial in {source} has a cost. Check --cost-column.", source=table.source.name)
        request.notes.warn(
            "The cost is blank for {trials}. It counts as unknown, not as 0.", trials=Count(blank, "trial")
        )
    return costs
