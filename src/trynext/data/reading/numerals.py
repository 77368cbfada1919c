"""The numbers in a column, with the decimal mark that the table shows."""

from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from trynext.data.cells.column import Column
from trynext.data.cells.text import DECIMAL_MARKS, number_pattern, number_text
from trynext.data.request import Request
from trynext.data.sources.table import Table
from trynext.messages.notice import Notice
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Floats

_MISSING_CODES = (-9999, -999, -99, -9, 9, 99, 999, 9999)
_MOST_SCORES = 20

# Each of hundreds of columns may ask what all the others show.
_MARKS_BY_TABLE: WeakKeyDictionary[Table, set[str]] = WeakKeyDictionary()


def numbers_of(table: Table, column: Column, request: Request, texts: pl.Series | None = None) -> Floats:
    """The number that each of the column's values is, or NaN. `texts` stand in for the values, one for each."""
    texts = column.values if texts is None else texts
    if texts.str.contains("[０-９]").any():
        texts = texts.str.normalize("NFKC")
    point = _parsed(texts, "point")
    if column.typed:
        return point
    comma = _parsed(texts, "comma")
    readings = {"point": point, "comma": comma}
    either = np.where(np.isnan(point), comma, point)
    if mark := request.options.decimal:
        misfits = np.isnan(readings[mark]) & ~np.isnan(either)
        table.refuse(
            column,
            misfits,
            Notice("is not a number with a decimal {mark}. Correct it, or leave out --decimal.", mark=mark),
        )
        return readings[mark]

    doubtful = ~np.isnan(point) & ~np.isnan(comma) & (point != comma) & (column.counts > 0)
    marks = _marks_shown(point, comma)
    if doubtful.any():
        has_comma = bool(texts.filter(doubtful).str.contains(",", literal=True).any())
        marks = marks or _marks_of_table(table, has_comma)
        mark = min(marks) if len(marks) == 1 else request.remembered.decimal
        if mark is None:
            problem = Notice(
                "could hold a decimal mark or a thousands separator. Give {point} or {comma}.",
                app="could hold a decimal mark or a thousands separator. Choose the --decimal.",
                point=Setting("--decimal", "point"),
                comma=Setting("--decimal", "comma"),
            )
            raise table.fault(column, doubtful[column.codes], problem)
        either[doubtful] = readings[mark][doubtful]
    if ((either == comma) & (either != point) & (column.counts > 0)).any():
        request.notes.form.append("decimal commas")
    return either


@np.errstate(over="ignore")
def likely_missing_codes(distinct: Floats) -> list[str]:
    """Those of the sorted numbers that people write for "missing", such as 999, and that lie apart from the rest."""
    # Among a few scores, -1 is one of them.
    is_code = np.isin(distinct, _MISSING_CODES) | ((distinct == -1) & (len(distinct) > _MOST_SCORES))
    rest = distinct[~is_code]
    if len(rest) < 2:
        return []
    apart = (distinct > rest[-1] + 2 * (rest[-1] - rest[0])) | ((distinct < 0) & (rest[0] >= 0))
    return list(map(number_text, distinct[is_code & apart]))


def _parsed(texts: pl.Series, decimal: str) -> Floats:
    mark = DECIMAL_MARKS[decimal]
    fits = texts.str.contains(number_pattern(decimal))
    numbers = np.full(len(texts), np.nan)
    if fits.any():
        digits = texts.filter(fits).str.replace("−", "-", literal=True).str.replace_all(rf"[^0-9eE+\-{mark}]", "")
        numbers[fits.to_numpy()] = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.isfinite(numbers), numbers + 0.0, np.nan)


def _marks_shown(point: Floats, comma: Floats) -> set[str]:
    """The decimal marks that some value cannot be read without."""
    only = {"point": ~np.isnan(point) & np.isnan(comma), "comma": ~np.isnan(comma) & np.isnan(point)}
    return {mark for mark, values in only.items() if values.any()}


def _marks_of_table(table: Table, has_comma: bool) -> set[str]:
    """The marks that the other columns of numbers show, or else the one that is usual in such a file."""
    separator = table.source.separator
    if separator == "," and not has_comma:
        return {"point"}
    if table not in _MARKS_BY_TABLE:
        _MARKS_BY_TABLE[table] = set().union(*map(_marks_of_column, table.columns.values()))
    if _MARKS_BY_TABLE[table] or has_comma != (separator == ";"):
        return _MARKS_BY_TABLE[table]
    return {"comma" if has_comma else "point"}


def _marks_of_column(column: Column) -> set[str]:
    point, comma = _parsed(column.values, "point"), _parsed(column.values, "comma")
    is_numeric = 2 * column.counts[~np.isnan(point) | ~np.isnan(comma)].sum() > (~column.blank).sum()
    return _marks_shown(point, comma) if is_numeric and not column.typed else set()
