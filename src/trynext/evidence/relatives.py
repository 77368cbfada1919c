"""Who stands in for a subject who is known only by a group, or whose own category is rare or unseen."""

from collections.abc import Iterator

import numpy as np

from trynext.data.schema import MISSING, UNTRIED, Profile, Schema, Within
from trynext.models.records import Records
from trynext.numerics.arrays import Floats, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS, NEARLY_ALL, NORMAL_95, wilson


def relatives(schema: Schema, covariate: int, label: str, sizes: Ints) -> Within | None:
    """The nearest group with enough subjects, where `sizes` counts those of each category.

    None if the label's own category will do, or if no group has anybody.
    """
    name, bound = schema.covariates[covariate], schema.bound
    assert bound is not None
    own = schema.category_index(name, label)
    own = own if own is not None and sizes[own] else MISSING
    if own != MISSING and sizes[own] >= FEW_SUBJECTS:
        return None
    groups = [
        Within(covariate, present, group, own, own != MISSING or group != label)
        for group, codes in [(label, bound.categories(name, label)), *bound.enclosing(name, label)]
        if (present := tuple(code for code in codes if sizes[code])) and present != (own,)
    ]
    enough = [group for group in groups if sizes[list(group.codes)].sum() >= ENOUGH_SUBJECTS]
    return next(iter(enough), groups[-1] if groups and own == MISSING else None)


def labels(schema: Schema, profile: Profile) -> Iterator[tuple[int, str]]:
    """The subject's value of each covariate that the rules are about, whether or not the data have it."""
    named = dict(profile.named)
    for place, (name, values) in enumerate(schema.categorical.items()):
        if schema.is_ruled(name):
            if (code := profile.categories[place]) != MISSING:
                yield place, values[code]
            elif place in named:
                yield place, named[place]


def counted_chances(records: Records, expected: Floats, top: int) -> Floats:
    """A group's own rates (k,) where nearly all its `records` have a result, and else NaN.

    A model shrinks each rare member toward all subjects, and so a group of rare members too, however large it is. Here
    the model's `expected` chance counts as only a few subjects.
    """
    hits, trials = (records.weights @ (records.outcomes >= level) for level in (top, UNTRIED + 1))
    is_unselected = trials >= NEARLY_ALL * records.weights.sum()
    return np.where(is_unselected, (hits + FEW_SUBJECTS * expected) / (trials + FEW_SUBJECTS), np.nan)


def overstated(records: Records, profile: Profile, top: int) -> Floats:
    """The share (k,) by which the relatives' success exceeds all that the subject's own few results allow."""
    shares = np.zeros(records.outcomes.shape[1])
    for covariate, codes, _, own, _ in profile.within:
        column = records.cells[:, covariate]
        (hits, trials), (own_hits, own_trials) = (
            [records.weights[rows] @ (records.outcomes[rows] >= level) for level in (top, UNTRIED + 1)]
            for rows in (np.isin(column, codes), (column == own) & (own != MISSING))
        )
        most = np.where(own_trials > 0, wilson(own_hits, np.maximum(own_trials, 1e-9), NORMAL_95)[1], 1)
        shares = np.maximum(shares, 1 - most * np.maximum(trials, 1e-9) / np.maximum(hits, 1e-12))
    return shares
