"""Training subjects with every outcome, from which a fixed list is built.

Counting only the results that exist would mislead on a log, where a second result exists because the first was poor.
So the gaps among levels are drawn from a few latent classes, fitted by EM. They owe nothing to the policy's model.
Missingness among measurements are drawn from that model.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trynext.data.cohort import Cohort
from trynext.data.limits import MAX_AMOUNT
from trynext.data.schema import MISSING, UNTRIED, Schema
from trynext.messages.errors import InputError
from trynext.models.belief import Belief
from trynext.models.bins import UNKNOWN
from trynext.models.canonical import canonical_order
from trynext.models.records import Codes
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, relative_exp, systematic_sample
from trynext.runtime.memo import Memo

# All subjects together count as this many of a category's own.
_POOLED_SUBJECTS = 10
_MOST_ROWS, _MOST_DRAWS_EACH = 4000, 20
_CLASSES, _ROUNDS = 8, 80
_SHARE_STEP = 0.05
_MOST_LISTS = 64
_MOST_SUBJECTS = 3000
# Filling in one subject's measurements takes a look at the model.
_MOST_FILLED, _DRAWS_EACH = 400, 8
_GAP = -1


@dataclass(frozen=True, eq=False)
class Examples:
    """`values` (r, k) are outcomes, of which the higher is the better, and the `weights` (r,) sum to 1.

    `classes` (k, m, classes) holds the chances that filled in any gaps among levels, and `lists` those built so far.
    """

    values: NDArray[np.float32]
    weights: Floats
    classes: Floats | None = None
    lists: Memo[Ints] = field(default_factory=lambda: Memo(_MOST_LISTS), init=False, repr=False)

    @classmethod
    def of_levels(cls, outcomes: Histories, counts: Ints, values: Floats, pooled: "Examples | None" = None) -> Self:
        """The classes start from those of the `pooled` subjects, and stay near them where these have few results."""
        rows, weights = systematic_sample(counts.astype(np.float64), _MOST_ROWS)
        outcomes, classes = outcomes[rows], None
        if (gaps := (outcomes == UNTRIED).any(axis=1)).any():
            classes, posterior = _classes(outcomes, weights, len(values), pooled.classes if pooled else None)
            each = np.clip(_MOST_ROWS / weights[gaps].sum(), 0, _MOST_DRAWS_EACH)
            copies = np.where(gaps, np.ceil(weights * each), 1).astype(np.int64)
            rows = np.arange(len(outcomes)).repeat(copies)
            outcomes, weights = _filled(outcomes[rows], posterior[rows], classes), (weights / copies)[rows]
        return cls(values.astype(np.float32)[outcomes], weights / weights.sum(), classes)

    def failing_for(self, shares: Floats, worst: float) -> "Examples":
        """These, where each treatment gives the worst outcome for its share (k,) of the subjects."""
        cuts = np.unique([0, *np.round(shares / _SHARE_STEP) * _SHARE_STEP, 1])
        parts = [np.where(shares > point, np.float32(worst), self.values) for point in (cuts[:-1] + cuts[1:]) / 2]
        return Examples(np.concatenate(parts), np.outer(np.diff(cuts), self.weights).ravel())

    def toward(self, pooled: "Examples", subjects: float) -> "Examples":
        """These, which stand for so many independent `subjects`, with the pooled ones as a few more."""
        weights = np.append(self.weights * subjects, pooled.weights * _POOLED_SUBJECTS)
        return Examples(np.concatenate([self.values, pooled.values]), weights / weights.sum())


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

    @property
    def decimals(self) -> int | None:
        """The digits after the point with which the measurements were recorded. None if they look unrounded."""
        width = float(np.ptp(self.span))
        values = self.span[0] + width * self.shares[self.shares != _GAP].astype(np.float64)
        # The shares have seven digits, which cannot tell a much finer grid.
        grids = (places for places in range(7) if width * 10**places < 1e5)
        return next((one for one in grids if np.allclose(values, values.round(one), rtol=0, atol=2e-7 * width)), None)

    def matches(self, cell: Codes) -> Flags:
        return np.asarray(((self.categories == cell) | (cell == UNKNOWN)).all(axis=1))

    def examples(self, rows: Flags, belief: Belief) -> Examples:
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


def _classes(outcomes: Histories, weights: Floats, levels: int, start: Floats | None) -> tuple[Floats, Floats]:
    """Each class's chances (k, m, classes), and each row's chances (r, classes) of being in it."""
    seen = (outcomes[:, :, None] == np.arange(levels)).reshape(len(outcomes), -1).astype(np.float64)
    if start is None:
        rates = (weights @ seen).reshape(-1, levels, 1) + 0.5
        prior = rates / rates.sum(axis=1, keepdims=True)
        chances = prior * np.random.default_rng(0).gamma(2, size=(len(prior), levels, _CLASSES))
    else:
        prior = chances = start
    shares = np.ones(_CLASSES)
    for _ in range(_ROUNDS):
        chances = chances / chances.sum(axis=1, keepdims=True)
        posterior = relative_exp(seen @ np.log(chances).reshape(-1, _CLASSES) + np.log(shares))
        posterior /= posterior.sum(axis=1, keepdims=True)
        members = weights[:, None] * posterior
        shares, chances = members.sum(axis=0) + 0.1, (seen.T @ members).reshape(chances.shape) + prior
    return chances / chances.sum(axis=1, keepdims=True), posterior


def _filled(outcomes: Histories, posterior: Floats, classes: Floats) -> Histories:
    random = np.random.default_rng(0)
    own = (posterior.cumsum(axis=1)[:, :-1] <= random.random((len(outcomes), 1))).sum(axis=1)
    limits = classes.cumsum(axis=1)[:, :-1].transpose(2, 0, 1)[own]
    drawn = (limits <= random.random((*outcomes.shape, 1))).sum(axis=2)
    return np.where(outcomes == UNTRIED, drawn, outcomes).astype(np.int8)
