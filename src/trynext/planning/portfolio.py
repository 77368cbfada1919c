"""The greedy portfolio: a fixed list in which each entry adds most, for its cost, to the best of those before it."""

import numpy as np

from trynext.models.examples import Examples
from trynext.numerics.arrays import Flags, Floats, Ints
from trynext.planning.actions import Actions

# Gains are summed over this many pairs of an example and an action at a time.
_AT_ONCE = 2_000_000


def portfolio(examples: Examples, actions: Actions, allowed: Flags, earliest: Floats) -> Ints:
    """All actions in order. Those that add nothing, or overlap an earlier one, follow by their own merit.

    None is listed before its `earliest` place while another adds anything.
    """
    key = actions.parts.tobytes(), actions.costs.tobytes(), allowed.tobytes(), earliest.tobytes()
    return examples.lists.get(key, lambda: _built(examples, actions, allowed, earliest))


def _built(examples: Examples, actions: Actions, allowed: Flags, earliest: Floats) -> Ints:
    values, weights, left, listed = examples.values, examples.weights, allowed.copy(), list[int]()
    # The first entry's gain counts from each subject's worst outcome.
    best, possible = values[:, allowed].min(axis=1), values[:, allowed].max(axis=1)
    alone = bounds = _gains(values, weights, best, actions.parts) / actions.costs
    while (bounds := np.where(actions.within(left), bounds, 0)).max() > 0:
        is_due = earliest <= max(len(listed), earliest[bounds > 0].min())
        # A gain never grows, so only the actions whose last gain tops the leader's new one need another look.
        leader = (bounds * is_due).argmax()
        bounds[leader] = _gains(values, weights, best, actions.parts[[leader]])[0] / actions.costs[leader]
        stale = np.flatnonzero((bounds >= bounds[leader] * (1 - 1e-9)) & (bounds > 0) & is_due)
        bounds[stale] = _gains(values, weights, best, actions.parts[stale]) / actions.costs[stale]
        if (gains := bounds * is_due).max() <= 0:
            continue
        listed.append(int((gains >= gains.max() * (1 - 1e-9)).argmax()))
        parts = actions.parts[listed[-1]]
        best, left[parts] = np.maximum(best, values[:, parts].max(axis=1)), False
        going = best < possible
        values, weights, best, possible = values[going], weights[going], best[going], possible[going]
    rest = np.lexsort((-alone, earliest, ~actions.within(allowed)))
    return np.append(listed, rest[~np.isin(rest, listed)]).astype(np.int64)


def _gains(values: np.ndarray, weights: Floats, best: np.ndarray, parts: Ints) -> Floats:
    batches = np.array_split(parts, 1 + len(values) * parts.size // _AT_ONCE)
    return np.concatenate([weights @ (values[:, own].max(axis=2) - best[:, None]).clip(min=0) for own in batches])
