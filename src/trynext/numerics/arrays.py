"""Names for the array types that pass between the layers, and the array operations that they share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# A level's index for each treatment, or UNTRIED. One history is (k,), a batch is (n, k).
Histories = NDArray[np.int8]
# Those, or measurements: floats that are oriented so that higher is better, with NaN for untried.
Outcomes = NDArray[Any]

# Figures are shown to this many places. Their last bits depend on what was worked out before.
DIGITS = 12


def is_tried(outcomes: Outcomes) -> Flags:
    return np.asarray(~np.isnan(outcomes) if outcomes.dtype.kind == "f" else outcomes >= 0)


def as_codes(outcomes: Outcomes) -> NDArray[Any]:
    """Rows of integers that are equal where the rows of outcomes are, as `distinct_rows` takes them."""
    if outcomes.dtype.kind != "f":
        return outcomes
    codes: dict[bytes, int] = {}
    return np.array([codes.setdefault(row.tobytes(), len(codes)) for row in outcomes], np.int64)[:, None]


def distinct_rows(*tables: NDArray[Any]) -> tuple[Ints, Ints, Ints]:
    """Group the rows of integer tables that stand side by side.

    Returns one row index for each group (in lexical order), each row's group, and the groups' sizes.
    """
    keys, span = np.zeros(len(tables[0]), np.int64), 1
    for column in (column for table in tables for column in table.T):
        lowest = int(column.min(initial=0))
        width = int(column.max(initial=0)) - lowest + 1
        if span * width >= 2**62:
            used, keys = np.unique(keys, return_inverse=True)
            span = len(used)
        keys = keys * width + (column.astype(np.int64) - lowest)
        span *= width
    _, first, group, sizes = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    return first, group, sizes


def relative_exp(logs: Floats) -> Floats:
    """Exponentials up to a factor along the last axis, which cannot overflow."""
    return np.exp(logs - logs.max(axis=-1, keepdims=True))


def systematic_sample(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """At most `most` indices, with new weights of the same total that stand in for all."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    points = (np.arange(most) + 0.5) / most * weights.sum()
    kept, hits = np.unique(np.searchsorted(weights.cumsum(), points), return_counts=True)
    return kept, hits / most * weights.sum()


def sums_by(keys: NDArray[Any], size: int, table: NDArray[Any]) -> Floats:
    """The sums of a table's rows by key, as (size, columns)."""
    sums = np.zeros((size, table.shape[1]))
    for place, column in enumerate(table.T):
        sums[:, place] = np.bincount(keys, column, size)
    return sums


def members(group: Ints) -> list[Ints]:
    """The row indices of each group, for groups numbered from 0."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]) if len(group) else []
