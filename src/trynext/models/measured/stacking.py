"""The experts' weights, from how well they predict held-out subjects.

The score is Brier's, for the events that an untried outcome tops the best so far by several margins, plus the squared
error of the gain. It is proper, it rewards what the search needs, and the best weights solve a least-squares problem.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from trynext.models.measured.expert import Expert, Subject
from trynext.numerics.arrays import Flags, Floats, Ints

_LENGTHS = (0, 1, 2, 3, 5, 8)
_MOST_QUESTIONS = 700
_GAIN_WEIGHT = 2.0
_RESAMPLES = 40
_LEAST_SHARE = 0.05
# In standard errors: fitted weights gain about one by chance.
_CLEAR_LOSS = 1.5


class Question(NamedTuple):
    """What the `targets` of one held-out subject gave, after a history whose best result was `best`."""

    subject: int
    history: Floats
    best: float
    targets: Ints


def questions_on(table: Floats, steps: NDArray[np.int16] | None, random: np.random.Generator) -> Iterator[Question]:
    """In a log, only the next trial is a fair target, since the later ones were made because of its result."""
    tried = ~np.isnan(table)
    wins = (table == np.nanmax(table, axis=1, keepdims=True)).astype(np.float64)
    # Without steps, the treatments that often win come early, as they would in a search.
    promise = np.log((wins / wins.sum(axis=1, keepdims=True)).sum(axis=0) + len(table) / (10 * table.shape[1]))
    middle, asked = float(np.nanmedian(table)), 0
    for subject in range(len(table)):
        places = -promise - random.gumbel(size=len(promise)) if steps is None else steps[subject]
        order = np.argsort(np.where(tried[subject], places, np.inf))[: tried[subject].sum()]
        for length in (length for length in _LENGTHS if length < len(order)):
            history = np.full(table.shape[1], np.nan)
            history[order[:length]] = table[subject, order[:length]]
            targets = order[length:] if steps is None or tried.all() else order[length : length + 1]
            yield Question(subject, history, float(np.nanmax(history)) if length else middle, targets)
            asked += 1
        if asked >= _MOST_QUESTIONS:
            return


def error_products(
    experts: Sequence[Expert], questions: Sequence[Question], table: Floats, subjects: Sequence[Subject]
) -> Floats:
    """For each subject, the products (variants, variants) of the errors. Weights w then have the score wᵀ P w."""
    gains = np.concatenate([table[each.subject, each.targets] - each.best for each in questions])
    # The last margin caps the gain that is scored, so that one freak result cannot decide.
    *margins, cap = np.quantile(gains[gains > 0], [0.5, 0.85, 0.99]) if gains.max() > 0 else [1.0]
    margins = np.r_[np.quantile(gains, 0.25), 0, margins][:, None, None]
    unit = cap * np.sqrt(np.mean((gains[gains > 0].clip(max=cap) / cap) ** 2)) if gains.max() > 0 else 1.0

    def events(gains: Floats) -> Floats:
        return np.vstack([*(gains > margins), _GAIN_WEIGHT * gains.clip(0, cap) / unit])

    variants = sum(len(expert.shares) for expert in experts)
    products = np.zeros((max(each.subject for each in questions) + 1, variants, variants))
    for subject, history, best, targets in questions:
        if np.isnan(history).all():
            samplers = [expert.sampler(subjects[subject]) for expert in experts]
        drawn = [(values[targets] - best, weights.T) for values, weights in (each(history) for each in samplers)]
        # Only the treatments that some variant would choose count: a search never meets the errors on the others.
        chosen = np.unique(np.concatenate([(gains.clip(0) @ weights).argmax(axis=0) for gains, weights in drawn]))
        expected = np.hstack([events(gains[chosen]) @ weights for gains, weights in drawn])
        errors = expected - events(table[subject, targets[chosen], None] - best)
        products[subject] += errors.T @ errors / len(chosen)
    return products


def stacked(
    products: Floats, usable: Flags, later: Flags, blends: Sequence[float], random: np.random.Generator
) -> Floats:
    """Shares that sum to 1, among variants of two kinds.

    `blends` are shares for the `later` kind, in order of preference. The first that is not clearly worse than the best
    weights is taken. Without any, the better kind takes all.
    """
    first, second, both = (best_shares(products, usable & among, random) for among in (~later, later, usable))

    def is_worse(shares: Floats) -> bool:
        losses = shares @ products @ shares - both @ products @ both
        return bool(losses.sum() > _CLEAR_LOSS * losses.std() * np.sqrt(len(losses)))

    if blends:
        preferred = ((1 - blend) * first + blend * second for blend in blends)
        shares = next((shares for shares in preferred if not is_worse(shares)), both)
    else:
        shares = min(first, second, key=lambda shares: (shares @ products @ shares).sum())
    shares = np.where(shares >= min(_LEAST_SHARE, shares.max()), shares, 0)
    return shares / shares.sum()


def best_shares(products: Floats, among: Flags, random: np.random.Generator) -> Floats:
    """The mean of the best weights under Rubin's bootstrap, which spreads them where the data cannot choose."""
    shares, size = np.zeros(len(among)), int(among.sum())
    for total in np.tensordot(random.exponential(size=(_RESAMPLES, len(products))), products[:, among][:, :, among], 1):
        root = np.linalg.cholesky(total / (total.diagonal().mean() + 1e-12) + 1e-7 * np.eye(size))
        weights = nnls(np.vstack([root.T, np.ones(size)]), np.r_[np.zeros(size), 1.0], maxiter=100 * size)[0]
        shares[among] += weights / weights.sum() / _RESAMPLES
    return shares
