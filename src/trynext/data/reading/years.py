"""Dates and years as years with a fraction, and ranges of those or of numbers."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from trynext.data.cells.codes import UNTRIED_WORDS
from trynext.data.cells.column import Codes, Column
from trynext.data.cells.dates import DAY, is_placeholder, moments_of, spreadsheet_moments
from trynext.data.cells.headings import suggests
from trynext.data.cells.text import fold, typed_number
from trynext.data.reading.numerals import numbers_of
from trynext.data.reading.steps import possible_orders
from trynext.data.request import Request
from trynext.data.sources.table import Table
from trynext.messages.errors import refusal
from trynext.messages.notice import Count, Name, Notice
from trynext.numerics.arrays import Flags, Floats

RANGE = re.compile(r"(<=|>=|<|>)\s*(\S.*)")
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
# Some de-identified data are shifted by two centuries.
_YEARS = 1900, 2300


def years_of(table: Table, column: Column, request: Request) -> Floats:
    """For each of the column's values, or NaN for a blank. The time of day does not count."""
    used = ~column.among(UNTRIED_WORDS) & (column.counts > 0)
    numbers = np.where(used, numbers_of(table, column, request), np.nan)
    if (is_year := (numbers >= _YEARS[0]) & (numbers <= _YEARS[1]))[used].all():
        return numbers
    serials, by_order = spreadsheet_moments(numbers), moments_of(column.keys).by_order
    readings = {order: np.where(np.isnan(moments), serials, moments) for order, moments in by_order.items()}
    dated = used & ~is_year
    problem = "is neither a year nor a date. Write it as in 2024 or 2024-01-31."
    table.refuse(column, dated & np.isnan(np.fmax.reduce(list(readings.values()))), problem)
    orders, given = possible_orders(readings, dated), request.options.dates or request.remembered.dates
    orders = [given] if given in orders else orders
    if len({readings[order][dated].tobytes() for order in orders}) != 1:
        raise refusal(
            "The dates in {name!r} do not show the order of day and month. Give --dates.", name=Name(column.name)
        )
    moments = readings[orders[0]]
    return np.where(is_year, numbers, _in_years(np.where(dated & ~is_placeholder(moments), moments, np.nan)))


def _in_years(moments: Floats) -> Floats:
    days = np.datetime64("2000-01-01") + np.floor(np.nan_to_num(moments) / DAY).astype("timedelta64[D]")
    years = days.astype("datetime64[Y]")
    return np.where(np.isnan(moments), np.nan, 1970 + years.astype(np.int64) + (days - years).astype(np.int64) / 366)


def subject_dates(table: Table, column: Column, subject: Codes, request: Request) -> Floats:
    """Each subject's earliest."""
    dates = np.full(int(subject.max()) + 1, np.nan)
    np.fmin.at(dates, subject, years_of(table, column, request)[column.codes])
    if (undated := np.isnan(dates)).all():
        raise refusal("The column {name!r} holds no date. Name another with --date.", name=Name(column.name))
    if undated.any():
        request.notes.warn(
            "There is no {name!r} for {subjects}. They count as being of the middle of the period.",
            name=Name(column.name),
            subjects=Count(int(undated.sum()), "subject", among=len(dates)),
        )
    return np.where(undated, np.nanmedian(dates), dates)


def within(table: Table, column: Column, text: str, request: Request) -> Flags:
    """The column's values that meet a range such as ">=2020". A year stands for all its days."""
    found = RANGE.fullmatch(text)
    assert found
    compare, bound, used = (
        _COMPARISONS[found[1]],
        typed_number(found[2]),
        ~column.among(UNTRIED_WORDS) & (column.counts > 0),
    )
    if bound is None:
        day = _in_years(moments_of(pl.Series([fold(found[2])])).by_order["year-first"])[0]
        if np.isnan(day):
            raise refusal("--where takes a number, or a date as in 2024-01-31, but has {text!r}.", text=text)
        return np.asarray(compare(years_of(table, column, request), day))
    numbers = numbers_of(table, column, request)
    is_year, options = _YEARS[0] <= bound <= _YEARS[1], request.options
    # A spreadsheet's dates are numbers too.
    has_dates = suggests(column.name, "date") or fold(column.name) in (
        fold(options.date or ""),
        fold(options.step or ""),
    )
    if not np.isnan(numbers[used]).any() and not (is_year and has_dates and (numbers[used] > _YEARS[1]).all()):
        return np.asarray(used & compare(numbers, bound))
    if not is_year:
        table.refuse(
            column, used & np.isnan(numbers), Notice("is no number, so --where cannot hold it against a range.")
        )
    return np.asarray(compare(np.floor(years_of(table, column, request)), bound))
