"""One option from each list, for the least loss within limits on several uses: the multiple-choice knapsack problem.

SciPy's `milp` would do, but its solver writes to standard output, which spoils `--json`.
"""

from collections.abc import Sequence

import numpy as np

from trynext.numerics.arrays import Floats, distinct_rows

_MOST_STATES = 4000


def best_choices(lists: Sequence[Floats], limits: Floats, prices: Floats) -> list[int] | None:
    """Each list has a row for each option: its loss, and then its uses. None if no choice was found that fits.

    The lists are added in turn to every partial choice that can still fit. That is exact until there are too many.
    Then only the best at these `prices` is kept among those with nearly the same uses, so put the weightiest first.
    """
    least = np.array([options[:, 1:].min(axis=0) for options in lists])
    rooms = limits - (least.sum(axis=0) - least.cumsum(axis=0))
    states, steps = np.zeros((1, 1 + len(limits))), []
    for options, room in zip(lists, rooms, strict=True):
        states = (states[:, None] + options).reshape(-1, states.shape[1])
        kept = np.flatnonzero((states[:, 1:] <= room).all(axis=1))
        if not len(kept):
            return None
        if len(kept) > _MOST_STATES:
            kept = kept[np.argsort(states[kept, 0] + states[kept, 1:] @ prices, kind="stable")]
            uses, cells = states[kept, 1:], max(_MOST_STATES ** (1 / len(limits)), 2)
            places = (uses - uses.min(axis=0)) / np.maximum(np.ptp(uses, axis=0), 1e-300) * (cells - 1)
            kept = kept[np.sort(distinct_rows(places.astype(np.int64))[0])[:_MOST_STATES]]
        states = states[kept]
        steps.append(np.divmod(kept, len(options)))

    state, choices = int(states[:, 0].argmin()), []
    for before, option in reversed(steps):
        choices.append(int(option[state]))
        state = int(before[state])
    return choices[::-1]
