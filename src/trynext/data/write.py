"""Cohorts back into tables, and tables into CSV that a spreadsheet will not run."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from trynext.data.cells.text import FORMULA_START, fold
from trynext.data.schema import UNTRIED, Schema
from trynext.messages.errors import InputError, unknown
from trynext.numerics.arrays import Floats, Histories

_PLAIN_NUMBER = r"^[+\-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+\-]?[0-9]+)?$"


def csv_text(frame: pl.DataFrame) -> str:
    """The frame as CSV, with an apostrophe before any cell or header that a spreadsheet would take for a formula."""
    texts = frame.select(pl.selectors.string(include_categorical=True) | pl.selectors.enum()).columns
    safe = frame.with_columns(_guarded(frame.get_column(name).cast(pl.String)) for name in texts)
    safe.columns = _guarded(pl.Series(frame.columns, dtype=pl.String)).to_list()
    # A spreadsheet that splits at semicolons or tabs would find cells inside unquoted text.
    inner = rf"[;\t]\s*{FORMULA_START}"
    risky = any(
        text.str.contains(inner).any()
        for text in [pl.Series(safe.columns, dtype=pl.String), *safe.select(pl.selectors.string())]
    )
    return safe.write_csv(quote_style="non_numeric" if risky else "necessary")


def _guarded(text: pl.Series) -> pl.Series:
    risky = text.str.contains(rf"^({FORMULA_START}|[\t\r])") & ~text.str.contains(_PLAIN_NUMBER)
    guarded = "'" + text.str.strip_chars_start("\t\r").str.replace(r"^$", " ")
    return guarded.zip_with(risky.fill_null(False), text).alias(text.name)


def results_frame(
    schema: Schema,
    about: list[pl.Series],
    outcomes: Histories | Floats,
    costs: Floats | None,
    steps: NDArray[np.int16] | None,
    layout: str,
) -> pl.DataFrame:
    """`outcomes` are levels, or measurements on a continuous scale."""
    if layout not in ("long", "wide"):
        raise unknown("layout", layout, ("long", "wide"))

    def written(name: str, cells: NDArray[Any]) -> pl.Series:
        is_amount = cells.dtype.kind == "f"
        return pl.Series(name, cells, nan_to_null=True) if is_amount else _labels(name, schema.scale.levels, cells)

    if layout == "wide":
        results = [written(name, outcomes[:, place]) for place, name in enumerate(schema.treatments)]
        if costs is not None:
            results += [written(f"{name}_cost", costs[:, place]) for place, name in enumerate(schema.treatments)]
        return _frame([*about, *results])
    who, what = np.nonzero(~np.isnan(outcomes) if schema.scale.continuous else outcomes != UNTRIED)
    step = []
    if steps is not None:
        order = np.lexsort((steps[who, what], who))
        who, what = who[order], what[order]
        step = [pl.Series("step", steps[who, what].astype(np.int64) + 1)]
    results = [_labels("treatment", schema.treatments, what), written("outcome", outcomes[who, what])]
    if costs is not None:
        results.append(written("cost", costs[who, what]))
    return _frame([*(column.gather(who) for column in about), *step, *results])


def subject_columns(
    schema: Schema, count: int, subjects: NDArray[Any] | None, group: str | None, group_labels: NDArray[Any] | None
) -> list[pl.Series]:
    columns = [_identifiers(count, subjects)]
    group = group or "group"
    if group_labels is not None and fold(group) not in map(fold, ("subject", *schema.covariates)):
        columns.append(pl.Series(group, group_labels.tolist(), pl.String))
    return columns


def covariate_columns(schema: Schema, categories: NDArray[np.int32], numbers: Floats) -> list[pl.Series]:
    coded = [_labels(name, known, categories[:, at]) for at, (name, known) in enumerate(schema.categorical.items())]
    return coded + [pl.Series(name, numbers[:, at], nan_to_null=True) for at, name in enumerate(schema.numeric)]


def _identifiers(count: int, subjects: NDArray[Any] | None) -> pl.Series:
    """The subjects' identifiers, or their numbers. A subject that a resample repeats is told apart by a suffix."""
    if subjects is None:
        return pl.Series("subject", np.arange(1, count + 1)).cast(pl.String)
    names = pl.DataFrame([pl.Series("subject", subjects.tolist()).cast(pl.String)])
    subject, copy = pl.col("subject"), pl.int_range(1, pl.len() + 1).over("subject")
    return names.select(pl.when(copy == 1).then(subject).otherwise(pl.format("{} ({})", subject, copy))).to_series()


def _labels(name: str, labels: tuple[str, ...], codes: NDArray[Any]) -> pl.Series:
    """The label of each code, and null for -1."""
    return pl.Series(name, [*labels, None], pl.String).gather(np.where(codes < 0, len(labels), codes.astype(np.int64)))


def _frame(columns: list[pl.Series]) -> pl.DataFrame:
    keys = [fold(column.name) for column in columns]
    for column, key in zip(columns, keys, strict=True):
        if keys.count(key) > 1:
            raise InputError(f"Cannot write the data: two columns would be called {column.name!r}. Rename one.")
    return pl.DataFrame(columns)
