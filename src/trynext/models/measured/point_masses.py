"""Values inside a continuous scale that a treatment gives again and again, such as a change of exactly 0.

Each takes up a stretch of that treatment's latent scale, so its draws hit the value exactly, and a tie is no gain.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from trynext.data.limits import MAX_AMOUNT
from trynext.messages.errors import InputError
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Flags, Floats, Ints

# A point mass has this many of a treatment's results, and this share of them.
_FEWEST, _LEAST_SHARE = 5, 0.04
# Rounding repeats neighbouring values too. A point mass has well over this many times the results of those beside it.
_STANDS_OUT, _NEIGHBOURS = 3, 2
_MOST_EACH, _WIDEST = 3, 7.0


@dataclass(frozen=True, eq=False)
class PointMasses:
    """Each treatment's `values` (masses, k), and their latent `widths`, which are 0 where it has fewer."""

    values: Floats
    widths: Floats

    @classmethod
    def none(cls, treatments: int) -> Self:
        return cls(*np.empty((2, 0, treatments)))

    @classmethod
    def of(cls, table: Floats, latent: Floats, in_point_mass: Flags) -> Self:
        """Each stretch holds its point mass's share of a normal distribution that is as wide as the other results."""
        values, widths = np.zeros((2, _MOST_EACH, table.shape[1]))
        for treatment in np.flatnonzero(in_point_mass.any(axis=0)):
            tried = ~np.isnan(table[:, treatment])
            distinct, place, counts = np.unique(table[tried, treatment], return_inverse=True, return_counts=True)
            ends = ndtri((np.r_[0, counts.cumsum()] + 0.5) / (counts.sum() + 1))
            is_point_mass, others = (
                np.isin(distinct, table[in_point_mass[:, treatment], treatment]),
                ~in_point_mass[tried, treatment],
            )
            closed = (ends[:-1] / 2 + ends[1:] / 2 - (np.diff(ends) * is_point_mass).cumsum())[place[others]]
            # Two made-up results keep the spread sensible where there are hardly any others.
            spreads = [
                np.sum((own - own.sum() / max(len(own), 1)) ** 2) for own in (latent[tried, treatment][others], closed)
            ]
            own = np.diff(ends)[is_point_mass] * np.sqrt((spreads[0] + 2) / (spreads[1] + 1))
            values[: len(own), treatment], widths[: len(own), treatment] = distinct[is_point_mass], own
        widths *= _WIDEST / np.maximum(widths.sum(axis=0), _WIDEST)
        return cls(values[widths.any(axis=1)], widths[widths.any(axis=1)])

    def shifts(self, values: Floats, treatments: Ints) -> tuple[Floats, Floats]:
        """How far the masses move these values' latent middles, and half the width of the one that each lies in."""
        shift, half = np.zeros((2, *np.broadcast_shapes(values.shape, treatments.shape)))
        for point_masses, widths in zip(self.values, self.widths, strict=True):
            shift += np.sign(values - point_masses[treatments]) * widths[treatments] / 2
            half += (values == point_masses[treatments]) * widths[treatments] / 2
        return shift, half

    def to_arrays(self) -> Arrays:
        return {"piles": self.values, "pile_widths": self.widths} if len(self.values) else {}

    @classmethod
    def from_arrays(cls, arrays: Arrays, treatments: int) -> Self:
        if "piles" not in arrays:
            return cls.none(treatments)
        values = stored(arrays, "piles", np.float64, (None, treatments), -MAX_AMOUNT, MAX_AMOUNT)
        if len(values) > _MOST_EACH:
            raise InputError("its scale of measurements has too many point masses")
        return cls(values, stored(arrays, "pile_widths", np.float64, values.shape, 0, 2 * _WIDEST))


def point_mass_cells(table: Floats, bounds: Floats) -> Flags:
    """The results (n, k) that lie in a point mass between the bounds."""
    in_point_mass = np.zeros(table.shape, bool)
    for treatment, column in enumerate(table.T):
        distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        is_large = (
            (counts >= max(_FEWEST, _LEAST_SHARE * counts.sum())) & (distinct > bounds[0]) & (distinct < bounds[1])
        )
        found = [
            place
            for place in np.flatnonzero(is_large).tolist()
            if counts[place] >= _STANDS_OUT * (_beside(counts, place) + 1)
        ]
        in_point_mass[:, treatment] = np.isin(
            column, distinct[sorted(found, key=lambda place: -counts[place])[:_MOST_EACH]]
        )
    return in_point_mass


def _beside(counts: NDArray[Any], place: int) -> float:
    others = np.r_[counts[max(place - _NEIGHBOURS, 0) : place], counts[place + 1 : place + 1 + _NEIGHBOURS]]
    return float(np.median(others)) if len(others) else 0.0
