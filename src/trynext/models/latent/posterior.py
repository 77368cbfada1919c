"""The posterior draws that a fit keeps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trynext.models.bins import Bins
from trynext.numerics.arrays import Flags, Floats, Ints, relative_exp

MEAN, DRAWN = 0, 1
# Enough to show when chains disagree, and few enough that each is long.
CHAINS = 4


class Drawn(NamedTuple):
    """One draw for n subjects: `theta` (k, m, C), log class weights (n, C) and `factors` (n, k, m), up to scale."""

    theta: Floats
    log_weights: Floats
    factors: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """S draws of C classes.

    `theta` (2, S, k, m, C) and `pi` (2, S, C) hold each draw's conditional `MEAN`, which averages with less noise, and
    the values `DRAWN`, which give intervals. `gate` (S, codes, C) and `direct` (S, codes, k, m) are log factors.
    `code_of` maps the `sizes` values of each covariate, and then its missing value, to codes. An idle
    number has one code for all.
    `donors` are rows of codes from training, over which an unknown covariate is averaged.
    `doubt` is the share of every outcome's probability that is spread evenly over the levels.
    """

    bins: Bins
    sizes: Ints
    code_of: NDArray[np.int32]
    theta: NDArray[np.float32]
    pi: NDArray[np.float32]
    gate: NDArray[np.float16]
    direct: NDArray[np.float16]
    donors: NDArray[np.int32]
    donor_weights: Floats
    doubt: float
    widening: float

    @property
    def draw_count(self) -> int:
        return len(self.gate)

    @cached_property
    def idle(self) -> Flags:
        starts = np.cumsum(self.sizes + 1) - self.sizes - 1
        return np.asarray(self.code_of[starts] == self.code_of[starts + self.sizes]) & (self.sizes > 0)

    def heeded(self, cells: NDArray[np.int32]) -> NDArray[np.int32]:
        """The same cells, with all values of an idle number as one."""
        return np.where(self.idle, 0, cells).astype(np.int32)

    def codes(self, cells: NDArray[np.int32]) -> NDArray[np.int32]:
        return look_up(self.code_of, self.sizes, cells)

    def drawn(self, draw: int, cells: NDArray[np.int32]) -> Drawn:
        """One draw as the sampler made it, for subjects in these cells. A missing covariate is a value of its own."""
        theta, pi, gate, direct = (
            part.astype(np.float64)
            for part in (self.theta[DRAWN, draw], self.pi[DRAWN, draw], self.gate[draw], self.direct[draw])
        )
        gates, directs = np.zeros((len(cells), *gate.shape[1:])), np.zeros((len(cells), *direct.shape[1:]))
        for codes in self.codes(cells).T:
            gates += gate[codes]
            directs += direct[codes]
        return Drawn(theta, np.log(pi) + gates, relative_exp(directs))


def look_up(code_of: NDArray[np.int32], sizes: Ints, cells: NDArray[np.int32]) -> NDArray[np.int32]:
    """The codes of one cell or of many. A missing value has a code of its own."""
    return code_of[np.cumsum(sizes + 1) - sizes - 1 + np.where(cells < 0, sizes, cells)]
