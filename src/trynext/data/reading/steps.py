"""The order in time of a table's rows."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from trynext.data.cells.codes import UNTRIED_WORDS
from trynext.data.cells.column import Codes, Column
from trynext.data.cells.dates import DAY, day_of_month, is_placeholder, moments_of, spreadsheet_moments
from trynext.data.reading.numerals import numbers_of
from trynext.data.request import Request
from trynext.data.sources.table import Table
from trynext.messages.notice import Name, Notice, joined
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags, Floats

_NO_STEP = Notice(
    "Write steps as numbers or as dates such as 2024-01-31, or give {no_step} to read the data as unordered.",
    app="Write steps as numbers or as dates such as 2024-01-31, or mark no column as --step to read the data as "
    "unordered.",
    no_step=Setting("--step", ""),
)
_DD, _MM = "(?:0[1-9]|[12][0-9]|3[01])", "(?:0[1-9]|1[0-2])"
_DD_AND_MM = f"(?:{_DD}{_MM}|{_MM}{_DD})"
# Dates that would pass for numbers but do not sort as such, by their length before a leading zero was lost.
_LIKE_NUMBERS = {
    8: rf"^{_DD_AND_MM}(?:19|20)[0-9]{{2}}$",
    7: rf"^{_MM}\.(?:19|20)[0-9]{{2}}$",
    6: rf"^{_DD_AND_MM}[0-9]{{2}}$",
}
_YEAR_FIRST = rf"^(?:19|20)[0-9]{{2}}{_MM}{_DD}?$"
_FEWEST_CONVERTED = 4
_NUMBERED = r"^([a-z]+[ _#]*)[0-9]+$"


@dataclass(frozen=True)
class Times:
    """Each row's rank in time. The rows whose step is `missing` come last."""

    rank: Codes
    missing: Flags


def times_of(table: Table, place: int | None, owner: Codes, request: Request) -> Times:
    """Only the order among rows with the same `owner` matters."""
    if place is None:
        return Times(np.zeros(len(table), np.int32), np.ones(len(table), bool))
    column = table[place]
    filled = ~column.among(UNTRIED_WORDS)
    used = filled & (column.counts > 0)
    if (dates := _dates_like_numbers(column, used)) is not None:
        values = _moments(table, column, dates, filled, np.full(len(dates), np.nan), owner, request)
    else:
        values = _numbers(table, column, used, request)
        if np.isnan(values[used]).any():
            dates = column.keys.str.replace(r"^([0-9]{7})$", "0${1}")
            values = _moments(table, column, dates, filled, values, owner, request)
    return Times(_ranks(np.where(used, values, np.nan))[column.codes], ~filled[column.codes])


def _numbers(table: Table, column: Column, used: Flags, request: Request) -> Floats:
    """Plain numbers, or numbers after one word that all share, as in "visit 2"."""
    if column.matching("^[A-Za-z]")[used].all():
        words = column.keys.filter(used).str.extract(_NUMBERED).str.strip_chars(" _#")
        if not words.has_nulls() and words.n_unique() == 1:
            return column.keys.str.extract("([0-9]+)$").cast(pl.Float64).to_numpy()
    return numbers_of(table, column, request)


def _dates_like_numbers(column: Column, used: Flags) -> pl.Series | None:
    """The values with their leading zeros, if they are dates such as 31012024, 310124 or 01.2024."""
    lengths = column.values.str.len_bytes().to_numpy()[used]
    length = int(lengths.max(initial=0))
    # Packed dates with a year of four digits may all have lost their zero.
    length += length == 7 and not column.matching(r"\.")[used].any()
    if length not in _LIKE_NUMBERS or lengths.min() < length - 1:
        return None
    dates = column.values.str.zfill(length)
    present = dates.filter(used)
    are_dates = present.str.contains(_LIKE_NUMBERS[length]).all() and not present.str.contains(_YEAR_FIRST).all()
    return dates if are_dates else None


def _ranks(values: Floats) -> Codes:
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def _moments(
    table: Table, column: Column, dates: pl.Series, filled: Flags, numbers: Floats, owner: Codes, request: Request
) -> Floats:
    """`dates` and `numbers` have an item for each of the column's values."""
    read = moments_of(dates)
    serials = spreadsheet_moments(numbers)
    readings = {order: np.where(np.isnan(moments), serials, moments) for order, moments in read.by_order.items()}
    unread = {order: filled & np.isnan(moments) for order, moments in readings.items()}
    nonsense = np.logical_and.reduce(list(unread.values()))
    if not (filled & ~nonsense & np.isnan(serials)).any():
        table.refuse(column, filled & np.isnan(numbers), joined(["is neither a number nor a date. ", _NO_STEP]))
    table.refuse(column, nonsense, joined(["is not a date, as other steps are. ", _NO_STEP]))
    used = filled & (column.counts > 0)
    request.notes.recode(column.counts[used & ~np.isnan(serials)].sum(), "steps read as spreadsheet dates")
    if read.zoned[used].any() and not read.zoned[used].all():
        request.notes.warn(
            "Only some of the times in {column!r} have a zone. The others count as UTC.", column=Name(column.name)
        )

    order = request.options.dates
    if order is None:
        # Rows that were set aside still show how the file writes its dates.
        possible = possible_orders(readings, filled & ~nonsense) or possible_orders(readings, used)
        if not possible:
            other = column.values[int((unread["month-first"] & used).argmax())]
            problem = f"and {other!r} differ in the order of day and month. Write all dates as in 2024-01-31."
            table.refuse(column, unread["day-first"], problem)
        order = _settled_order(table, column, {order: readings[order] for order in possible}, owner, request)
    table.refuse(column, unread[order], Notice("is not a {order} date. Correct it, or change --dates.", order=order))
    if len({moments[used].tobytes() for moments in readings.values()}) > 1:
        request.notes.form.append(f"{order} dates")
    _refuse_half_converted(table, column, dates, used, readings[order])
    if (placeholders := used & is_placeholder(readings[order])).any():
        request.notes.warn(
            'The date {value!r} in {column!r} often stands for "unknown". It counts as that date.',
            value=Name(column.values[int(placeholders.argmax())]),
            column=Name(column.name),
        )
    return readings[order]


def _refuse_half_converted(table: Table, column: Column, dates: pl.Series, used: Flags, moments: Floats) -> None:
    """A spreadsheet set to the other order turns 05/02/2024 into a wrong date, and leaves 13/02/2024 as text."""
    is_text = dates.str.contains(r"^[0-9]{1,2}[./-][0-9]{1,2}[./-][0-9]{2}").to_numpy()
    if not is_text[used].any() or is_text[used].all():
        return
    left, converted = (np.unique(np.floor(moments[used & part] / DAY)) for part in (is_text, ~is_text))
    if (
        min(len(left), len(converted)) >= _FEWEST_CONVERTED
        and day_of_month(converted).max() <= 12 < day_of_month(left).min()
    ):
        problem = (
            "may have had its day and month swapped by a spreadsheet: the dates up to the 12th are in one form, and "
            "the later ones in another. Go back to the original export."
        )
        table.refuse(column, used & ~is_text, problem)


def possible_orders(readings: dict[str, Floats], values: Flags) -> list[str]:
    """The orders under which all the values are dates."""
    spans = {order: np.ptp(moments[values]) for order, moments in readings.items()}
    possible = [order for order, span in spans.items() if not np.isnan(span)]
    # Most dates such as 31/01/24 would do with the year first as well, but would then scatter over decades.
    if len(possible) > 1 and spans["year-first"] >= min(spans[order] for order in possible[:-1]):
        possible.remove("year-first")
    return possible


def _settled_order(table: Table, column: Column, readings: dict[str, Floats], owner: Codes, request: Request) -> str:
    """One of the possible orders, provided that the choice moves no row past another of the same owner."""
    first, *others = readings
    for other in others:
        swappable = (readings[first] != readings[other]) & ~np.isnan(readings[first])
        if not swappable.any():
            continue
        moved = _moved(_ranks(readings[first])[column.codes], _ranks(readings[other])[column.codes], owner)
        if moved.any() and request.remembered.dates in readings:
            return request.remembered.dates
        if moved.any():
            choices = joined((Setting("--dates", order) for order in readings), " or ")
            problem = Notice(
                "could be {first} or {other}, which changes the order. Give {choices}.",
                first=first,
                other=other,
                choices=choices,
            )
            raise table.fault(column, moved & swappable[column.codes], problem)
    return first


def _moved(rank: Codes, other_rank: Codes, owner: Codes) -> Flags:
    """The rows whose place beside a neighbour in time differs between two rankings."""
    order = np.argsort(owner.astype(np.int64) * (int(rank.max()) + 1) + rank)
    differs = (np.diff(owner[order]) == 0) & (np.sign(np.diff(rank[order])) != np.sign(np.diff(other_rank[order])))
    moved = np.zeros(len(owner), bool)
    moved[order[:-1][differs]] = moved[order[1:][differs]] = True
    return moved
