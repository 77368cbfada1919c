"""Subjects of one group, such as a patient's repeat cultures, are not independent evidence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Flags, Floats, Histories, Ints

# In place of a group's number, for subjects who share their group with nobody.
ALONE = -1


def shared_groups(groups: Ints, patterns: Ints) -> Ints:
    """The groups of several subjects, numbered by the patterns that they hold, so that identifiers change nothing."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if (sizes == 1).all():
        return np.full(len(groups), ALONE)
    signatures = np.bincount(group, np.random.default_rng(0).integers(2**30, size=patterns.max() + 1)[patterns])
    ranks = np.argsort(np.lexsort((signatures, sizes == 1)))
    return np.where(sizes[group] > 1, ranks[group], ALONE)


def likeness(outcomes: Histories, groups: Ints) -> float:
    """The correlation between two results of one treatment in one group, from 0 to 1."""
    shared = groups != ALONE
    products, squares = 0.0, 0.0
    for column in outcomes.T if shared.any() else ():
        tried = column != UNTRIED
        rows = tried & shared
        if rows.any():
            residuals, own = column[rows] - column[tried].mean(), groups[rows]
            products += (np.bincount(own, residuals) ** 2).sum() - (residuals**2).sum()
            squares += (np.bincount(own)[own] - 1) @ residuals**2
    return float(np.clip(products / squares, 0, 1)) if squares else 0.0


def worth(outcomes: Histories, groups: Ints) -> tuple[Floats, float]:
    """What each subject is worth in independent subjects, and the factor by which intervals must then still widen.

    In a group of m whose results correlate at r, a subject is worth 1 / (1 + (m − 1) r), by Kish's design effect.
    That is right for a mean, but large loose groups such as hospitals would leave too little to learn how results go
    together. So a subject keeps at least (1 − r)², and the intervals make up for it.
    """
    correlation = likeness(outcomes, groups)
    sizes = np.where(groups == ALONE, 1, np.bincount(groups + 1)[groups + 1])
    for_a_mean = 1 / (1 + (sizes - 1) * correlation)
    weights = np.maximum(for_a_mean, (1 - correlation) ** 2)
    return weights, float(np.sqrt(weights.sum() / for_a_mean.sum()))


def thinned(weights: Floats, groups: Ints, patterns: Ints, random: np.random.Generator) -> Ints:
    """The subjects kept by lot with these chances. Each group keeps its due number, give or take one."""
    order = np.lexsort((patterns, groups))
    order = order[np.lexsort((random.random(len(order)), groups[order]))]
    passed = np.floor(np.append(0, weights[order].cumsum()) + random.random())
    kept = np.diff(passed) > 0
    return order[kept] if kept.any() else order[:1]


def count_groups(keys: NDArray[Any], size: int, flags: Flags, groups: Ints, subjects: Ints | int = 1) -> Ints:
    """For each key and each column of `flags`, the number of groups with a flagged row, as (size, columns).

    A row stands for `subjects` subjects, who count one by one if they are `ALONE`.
    """
    width, (rows, columns) = flags.shape[1], np.nonzero(flags)
    places, alone = keys[rows].astype(np.int64) * width + columns, groups[rows] == ALONE
    counts = np.bincount(places[alone], np.broadcast_to(subjects, len(groups))[rows[alone]], size * width)
    once = np.unique(groups[rows[~alone]] * (size * width) + places[~alone]) % (size * width)
    return (counts + np.bincount(once, minlength=size * width)).astype(np.int64).reshape(size, width)
