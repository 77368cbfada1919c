"""Dates and times of day as microseconds, read in each order of day, month and year."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from trynext.data.cells.text import DATE_ORDERS
from trynext.numerics.arrays import Flags, Floats, Ints

DAY = 86_400e6  # in microseconds
_EPOCH = date(2000, 1, 1).toordinal()
_LAST_DAY = date.max.toordinal() - _EPOCH
_SPREADSHEET_ZERO = date(1899, 12, 30).toordinal() - _EPOCH
_PLACEHOLDERS = (date.min, date(1753, 1, 1), date(1899, 12, 30), date(1899, 12, 31), date(1900, 1, 1), date.max)
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september", "october"]
_MONTHS += ["november", "december"]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}

_CLOCK_START = r"(?:^|[ t_:])[0-9]{1,2}:[0-9]{2}|t[0-9]{4}|z$"
_CLOCK = (
    r"^[ t_:]?(?:(?<hour>[0-9]{1,2}):?(?<minute>[0-9]{2})(?::?(?<second>[0-9]{2}(?:[.,][0-9]+)?))?)?"
    r" ?(?:(?<half>[ap])\.?m\.?)? ?(?<zone>[a-z]{1,4})? ?"
    r"(?:(?<sign>[+-])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?$"
)


@dataclass(frozen=True)
class Moments:
    """For each text: its moment under each of `DATE_ORDERS` or NaN, and whether it names a time zone."""

    by_order: dict[str, Floats]
    zoned: Flags


def moments_of(keys: pl.Series) -> Moments:
    """Read folded texts. Few days and few clock times make up many moments, so the two are read apart."""
    text = pl.col("text")
    start = text.str.find(_CLOCK_START).fill_null(text.str.len_bytes())
    parts = keys.to_frame("text").select(day=text.str.head(start), clock=text.str.slice(start))
    days, day_places = _distinct(parts["day"])
    clocks, clock_places = _distinct(parts["clock"])
    clock, zoned = _clock_times(clocks)
    by_order = {
        order: np.array([_day(day, order) for day in days])[day_places] * DAY + clock[clock_places]
        for order in DATE_ORDERS
    }
    return Moments(by_order, zoned[clock_places])


def _distinct(texts: pl.Series) -> tuple[pl.Series, NDArray[Any]]:
    distinct = texts.unique()
    return distinct, texts.cast(pl.Enum(distinct)).to_physical().to_numpy()


def spreadsheet_moments(serials: Floats) -> Floats:
    """The moments that a spreadsheet means by these numbers, to the second. NaN outside the years 1927 to 2118."""
    seconds = np.where((serials >= 10_000) & (serials < 80_000), serials, np.nan) * 86_400
    return seconds.round() * 1e6 + _SPREADSHEET_ZERO * DAY


def day_of_month(days: Floats) -> Ints:
    return np.array([date.fromordinal(int(day) + _EPOCH).day for day in np.clip(days, 1 - _EPOCH, _LAST_DAY)])


def is_placeholder(moments: Floats) -> Flags:
    """Which moments lie on a day that databases and spreadsheets write for a missing date."""
    return np.isin(np.floor(moments / DAY), [day.toordinal() - _EPOCH for day in _PLACEHOLDERS])


def _day(text: str, order: str) -> float:
    """Days since the year 2000, or NaN."""
    text = _WEEKDAY.sub("", text) if not text.isdecimal() else text
    if len(text) > 40 or not re.fullmatch(r"[0-9a-z ,./\-]+", text):
        return np.nan
    if re.fullmatch("[0-9]{8}", text):
        year_first = _day(f"{text[:4]}-{text[4:6]}-{text[6:]}", order) if text[:2] in ("19", "20", "21") else np.nan
        return _day(f"{text[:2]}-{text[2:4]}-{text[4:]}", order) if np.isnan(year_first) else year_first
    if re.fullmatch("[0-9]{6}", text):
        return _day(f"{text[:2]}-{text[2:4]}-{text[4:]}", order)
    parts = re.findall("[0-9]+|[a-z]+", re.sub(r"(?<=[0-9])(st|nd|rd|th)\b| at$", "", text))
    if len(parts) == 2 and len(parts[0]) == 4 and parts[0].isdecimal():
        parts.append("1")
    elif len(parts) == 2 and len(parts[1]) == 4:
        parts = [parts[1], parts[0], "1"]
    if len(parts) != 3:
        return np.nan
    if (len(parts[0]) == 4 or order == "year-first") and parts[0].isdecimal():
        year, month, day = parts
    elif parts[0].isalpha() or (order == "month-first" and not parts[1].isalpha()):
        month, day, year = parts
    else:
        day, month, year = parts
    if month.isalpha() and len(month) >= 3:
        month = next((str(place + 1) for place, name in enumerate(_MONTHS) if name.startswith(month)), "")
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return np.nan
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _clock_times(clocks: pl.Series) -> tuple[Floats, Flags]:
    """Microseconds since midnight in UTC or NaN, and whether a zone is named."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)

    half, zone, sign = pl.col("half"), pl.col("zone"), pl.col("sign")
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "p").cast(int))
    named = zone.fill_null("z").replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Float64)
    offset = named * 60 + pl.when(sign == "-").then(-1).otherwise(1) * (number("hours") * 60 + number("minutes"))
    valid = pl.col("fits") & (number("hour") <= 24) & (number("minute") < 60) & (number("second") < 61)
    parts = clocks.str.extract_groups(_CLOCK).struct.unnest().with_columns(fits=clocks.str.contains(_CLOCK))
    read = parts.select(
        time=pl.when(valid).then((((hour * 60 + number("minute") - offset) * 60 + number("second")) * 1e6).round()),
        zoned=zone.is_not_null() | sign.is_not_null(),
    )
    return read["time"].to_numpy(), read["zoned"].to_numpy()
