"""Limited-memory BFGS with backtracking.

SciPy's works only in double precision and allows for bounds. On the 100,000 unknowns of one species, its own
arithmetic took several times as long as the function does.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from trynext.numerics.arrays import Floats

_MEMORY, _MOST_HALVINGS = 5, 20
# A step must give this share of the fall that the slope promises.
_LEAST_FALL = 1e-4


def minimum(loss_and_gradient: Callable[[Floats], tuple[float, Floats]], point: Floats, most_steps: int) -> Floats:
    """Descend from `point`, in its precision, until no step helps."""
    loss, gradient = loss_and_gradient(point)
    memory = deque[tuple[Floats, Floats, float]](maxlen=_MEMORY)
    for _ in range(most_steps):
        step = _step(gradient, memory)
        for _ in range(_MOST_HALVINGS):
            new_loss, new_gradient = loss_and_gradient(point + step)
            if new_loss < loss + _LEAST_FALL * min(float(gradient @ step), 0):
                break
            step /= 2
        else:
            return point
        change = new_gradient - gradient
        if (curvature := float(step @ change)) > 0:
            memory.append((step, change, curvature))
        point, loss, gradient = point + step, new_loss, new_gradient
    return point


def _step(gradient: Floats, memory: deque[tuple[Floats, Floats, float]]) -> Floats:
    """Newton's step, for the curvature that the last steps and their changes of the gradient imply."""
    if not memory:
        return -gradient / max(float(np.linalg.norm(gradient)), 1)
    step, shares = -gradient, []
    for moved, change, curvature in reversed(memory):
        shares.append(float(moved @ step) / curvature)
        step -= shares[-1] * change
    _, change, curvature = memory[-1]
    step *= curvature / float(change @ change)
    for moved, change, curvature in memory:
        step += (shares.pop() - float(change @ step) / curvature) * moved
    return step
