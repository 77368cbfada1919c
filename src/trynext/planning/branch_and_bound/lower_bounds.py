"""Lower bounds for every state, from a table in single precision, which takes half the time and a third of the memory.

All its sums are of terms that are not negative, so n roundings move one by at most a share n · 2⁻²⁴. A stop is allowed
wherever rounding could have hidden one, and trials are made that much cheaper. So no lower bound is above the true
cost.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trynext.models.lattice import Lattice, TableSize
from trynext.models.mixture import Mixture
from trynext.planning.branch_and_bound.kernels import BOUND_UNIT
from trynext.planning.recursion import recurse_joint
from trynext.planning.search import Search

_BYTES_PER_STATE = 10
# Products this small may have lost digits to underflow, so any state that is as rare may stop.
_UNDERFLOW = 1e-28
_AT_ONCE = 2**16


def lower_bounds(search: Search, lattice: Lattice) -> NDArray[np.float32]:
    """In cheapest trials, and units of `BOUND_UNIT`. Empty if the machine has no room for them."""
    belief, costs = search.belief, search.costs[lattice.free]
    assert isinstance(belief, Mixture)
    halves = 16 * lattice.radix ** ((len(lattice.free) + 1) // 2) * len(belief.weights)
    if not TableSize(lattice.size, _BYTES_PER_STATE * lattice.size + halves, 0).has_room:
        return np.empty(0, np.float32)
    weights = (belief.posterior(lattice.root[None])[0] / BOUND_UNIT).astype(np.float32)
    mass, value = belief.masses(lattice, weights)
    error = 2 * (len(weights) + 4 * lattice.radix * len(costs)) * 2.0**-24

    share, rare = np.float32(1 - search.rule.limit - 2 * error), np.float32(_UNDERFLOW / BOUND_UNIT)
    for start in range(0, lattice.size, _AT_ONCE):
        own = value[start : start + _AT_ONCE]
        # Infinite where the search must go on, and else 0.
        own.view(np.int32)[:] = (own < mass[start : start + _AT_ONCE] * share - rare) * np.float32(np.inf).view(
            np.int32
        )
    prices = (np.minimum(costs / costs.min(), 1e6) * (1 - error)).astype(np.float32)
    _recurse(value, mass, prices, lattice.radix)
    return value  # type: ignore[return-value]


def _recurse(value: NDArray[Any], mass: NDArray[Any], prices: NDArray[Any], radix: int) -> None:
    """The states after each result of the last treatment are apart from each other, so threads share them out."""

    def solve(value: NDArray[Any], mass: NDArray[Any]) -> None:
        recurse_joint(value, mass, prices, np.empty((0, 0), np.float32), radix, np.empty(len(prices), np.int64))

    with ThreadPoolExecutor(radix - 1) as pool:
        while len(prices) > 1 and len(value) > _AT_ONCE:
            (value, *later), (mass, *masses) = np.split(value, radix), np.split(mass, radix)
            price, prices = prices[-1], prices[:-1]
            list(pool.map(solve, later, masses))
            for start in range(0, len(value), _AT_ONCE):
                part = slice(start, start + _AT_ONCE)
                np.minimum(value[part], sum((one[part] for one in later), price * mass[part]), out=value[part])
    solve(value, mass)
