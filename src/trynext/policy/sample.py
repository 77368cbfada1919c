"""The measurements that a policy keeps of its training subjects, from which the fixed lists are built."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_AMOUNT
from trynext.data.schema import MISSING, Schema
from trynext.messages.errors import InputError
from trynext.models.bins import UNKNOWN
from trynext.models.canonical import canonical_order
from trynext.models.examples import Examples
from trynext.models.measured.belief import MeasuredBelief
from trynext.models.records import Codes
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats

_MOST_SUBJECTS = 3000
# Filling in one subject's gaps takes a look at the model.
_MOST_FILLED, _DRAWS_EACH = 400, 8
_GAP = -1


@dataclass(frozen=True, eq=False)
class Sample:
    """Some training subjects' `categories`, and their oriented measurements as `shares` of the `span` of them all."""

    categories: Codes
    shares: NDArray[np.float32]
    span: Floats

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        table, rows = cohort.oriented, canonical_order(cohort, use_steps=False)[0]
        rows, span = np.random.default_rng(0).permutation(rows)[:_MOST_SUBJECTS], np.nanquantile(table, [0, 1])
        shares = np.nan_to_num((table[rows] - span[0]) / (np.ptp(span) or 1), nan=_GAP)
        return cls(cohort.categories[rows].astype(np.int32), shares.astype(np.float32), span)

    def matches(self, cell: Codes) -> Flags:
        return np.asarray(((self.categories == cell) | (cell == UNKNOWN)).all(axis=1))

    def examples(self, rows: Flags, belief: MeasuredBelief) -> Examples:
        """These subjects, with their gaps drawn from the belief."""
        shares, width = self.shares[rows], np.ptp(self.span) or 1
        has_gaps = (shares == _GAP).any(axis=1)
        complete, lacking = shares[~has_gaps], shares[has_gaps][:_MOST_FILLED].astype(np.float64)
        histories = np.where(lacking == _GAP, np.nan, self.span[0] + width * lacking)
        drawn = belief.draws(histories, _DRAWS_EACH, np.random.default_rng(0)).reshape(-1, shares.shape[1])
        weights = np.append(np.ones(len(complete)), np.full(len(drawn), has_gaps.sum() / max(len(drawn), 1)))
        values = np.concatenate([complete, (drawn - self.span[0]) / width], dtype=np.float32)
        return Examples(values, weights / weights.sum())

    def to_arrays(self) -> Arrays:
        return vars(self)

    @classmethod
    def from_arrays(cls, arrays: Arrays, schema: Schema) -> Self:
        shares = stored(arrays, "shares", np.float32, (None, len(schema.treatments)), _GAP, 1)
        if not len(shares):
            raise InputError("it holds no training subjects")
        most = np.array(list(map(len, schema.categorical.values()))) - 1
        categories = stored(arrays, "categories", np.int32, (len(shares), len(most)), MISSING, most)
        return cls(categories, shares, stored(arrays, "span", np.float64, (2,), -MAX_AMOUNT, MAX_AMOUNT))
