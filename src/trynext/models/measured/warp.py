"""A rising map from measurements to a latent scale, which all treatments share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from trynext.messages.errors import InputError
from trynext.models.measured.point_masses import PointMasses, point_mass_cells
from trynext.models.saved_arrays import Arrays, stored
from trynext.numerics.arrays import Floats, Ints

# Latent values have a spread of about 1, and none lies beyond this.
REACH = 16.0

_TABLE = 2**16
_KNOTS = 49
_MOST_STEPS = 1_000
_SHORT_SCALE = 12
_LARGEST = 1e150


@dataclass(frozen=True, eq=False)
class Warp:
    """Straight lines through the knots (`values`, `latent`).

    No outcome lies outside `bounds`, which may be infinite. A result on a bound says only that the latent value is at
    least that far out, as with a time-out. Where the outcomes come in `steps`, as scores do, draws are rounded to them.
    Only `point_masses` differ between treatments. The methods take the `treatments` of their values, in a shape that
    fits.
    """

    values: Floats
    latent: Floats
    bounds: Floats
    steps: Floats
    point_masses: PointMasses

    def shared(self, values: Floats) -> Floats:
        """The latent values if there were no point masses."""
        return np.interp(values.clip(*self.bounds), self.values, self.latent)

    def forward(self, values: Floats, treatments: Ints) -> Floats:
        return self.shared(values) + self.point_masses.shifts(values, treatments)[0]

    def interval(self, values: Floats, treatments: Ints) -> tuple[Floats, Floats]:
        """The latent values that would be recorded as each of these. The ends are equal for an exact measurement."""
        low = high = values
        if len(self.steps):
            place = np.searchsorted(self.steps, values).clip(max=len(self.steps) - 1)
            on_step = self.steps[place] == values
            low, high = (np.where(on_step, self._edges[place + end], values) for end in (0, 1))
        shift, half = self.point_masses.shifts(values, treatments)
        return (
            np.where(values <= self.bounds[0], -np.inf, self.shared(low) + shift - half),
            np.where(values >= self.bounds[1], np.inf, self.shared(high) + shift + half),
        )

    def back(self, latent: NDArray[Any]) -> Floats:
        """The measurements of latent values (k, draws)."""
        values = self._looked_up(latent)
        if len(rows := np.flatnonzero(self.point_masses.widths.any(axis=0))):
            point_masses, halves = self.point_masses.values[:, rows, None], self.point_masses.widths[:, rows, None] / 2
            apart = latent[rows] - self._middles[:, rows, None]
            own = self._looked_up(latent[rows] - apart.clip(-halves, halves).sum(axis=0))
            for point_mass, inside in zip(point_masses, abs(apart) < halves, strict=True):
                np.copyto(own, point_mass, where=inside)
            values[rows] = own
        return values

    @cached_property
    def _middles(self) -> Floats:
        return self.forward(self.point_masses.values, np.arange(self.point_masses.values.shape[1]))

    def _looked_up(self, latent: NDArray[Any]) -> Floats:
        """A table is several times faster than interpolation."""
        places = latent * np.float32(_TABLE / (2 * REACH))
        places += np.float32(_TABLE / 2)
        return self._table.take(places.astype(np.intp), mode="clip")

    @cached_property
    def _edges(self) -> Floats:
        return np.concatenate([self.steps[:1], self.steps[:-1] / 2 + self.steps[1:] / 2, self.steps[-1:]])

    @cached_property
    def _table(self) -> Floats:
        values = np.interp(((np.arange(_TABLE) + 0.5) / _TABLE * 2 - 1) * REACH, self.latent, self.values)
        if len(steps := self.steps):
            inside = (values > 1.5 * steps[0] - steps[1] / 2) & (values < 1.5 * steps[-1] - steps[-2] / 2)
            values = np.where(inside, steps[np.searchsorted(self._edges[1:-1], values)], values)
        return values.clip(*self.bounds)

    def to_arrays(self) -> Arrays:
        shared = {"values": self.values, "latent": self.latent, "bounds": self.bounds, "steps": self.steps}
        return {**shared, **self.point_masses.to_arrays()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, treatments: int) -> Self:
        values = stored(arrays, "values", np.float64, (None,), -_LARGEST, _LARGEST)
        latent = stored(arrays, "latent", np.float64, values.shape, -REACH, REACH)
        bounds = stored(arrays, "bounds", np.float64, (2,), np.array([-np.inf, -_LARGEST]), [_LARGEST, np.inf])
        steps = stored(arrays, "steps", np.float64, (None,), -_LARGEST, _LARGEST)
        if len(values) < 2 or len(steps) == 1 or any((np.diff(a) < 0).any() for a in (values, latent, bounds, steps)):
            raise InputError("its scale of measurements does not rise")
        return cls(values, latent, bounds, steps, PointMasses.from_arrays(arrays, treatments))


def warps_for(table: Floats) -> list[Warp]:
    """The warp under which the table (n, k) is most nearly normal, and then the straight line if that is another."""
    distinct, counts = np.unique(table[~np.isnan(table)], return_counts=True)
    # By Good and Turing, the share of values seen once is the chance that the next value is a new one.
    in_steps = 1 < len(distinct) <= _MOST_STEPS and (counts == 1).sum() <= 0.02 * counts.sum()
    steps, bounds = distinct if in_steps else np.empty(0), _bounds(distinct, counts, in_steps)
    in_point_mass = np.zeros(table.shape, bool) if len(distinct) <= _SHORT_SCALE else point_mass_cells(table, bounds)
    # The point masses would bend the scale for every treatment.
    rest = np.where(in_point_mass, np.nan, table) if in_point_mass.sum() < counts.sum() else table
    cells = np.sort(rest[~np.isnan(rest)])
    knots = _knots(cells, _KNOTS)
    warps, scores = [], []
    for latent, parameters in _shapes(cells, knots, in_steps):
        if (np.diff(latent) > 0).all():
            warps.append(Warp(*_extended(knots, latent, cells), bounds, steps, PointMasses.none(table.shape[1])))
            scores.append(_log_likelihood(warps[-1], rest) - parameters)
    chosen = [warps[place] for place in dict.fromkeys([int(np.argmax(scores)), 0])]
    return [replace(warp, point_masses=PointMasses.of(table, warp.shared(table), in_point_mass)) for warp in chosen]


def _bounds(distinct: Floats, counts: NDArray[Any], in_steps: bool) -> Floats:
    """An end at which results pile up is a bound. So is zero, for outcomes that never cross it."""
    fewest = 1 if in_steps and len(distinct) <= _SHORT_SCALE else max(3, (0.01 if in_steps else 0.002) * counts.sum())
    low = distinct[0] if counts[0] >= fewest else 0 if distinct[0] >= 0 else -np.inf
    high = distinct[-1] if counts[-1] >= fewest else 0 if distinct[-1] <= 0 else np.inf
    return np.array([low, high] if low < high else [-np.inf, np.inf], np.float64)


def _knots(cells: Floats, most: int) -> Floats:
    """Quantiles that are dense in the tails, but stop short of the last few values, which may be slips."""
    end = -ndtri(np.clip(3 / len(cells), 0.001, 0.1))
    knots = np.unique(np.quantile(cells, ndtr(np.linspace(-end, end, most)), method="nearest"))
    if len(knots) > 1:
        return knots
    return cells[[0, -1]] if cells[0] < cells[-1] else cells[0] + np.array([0, abs(cells[0]) or 1])


def _shapes(cells: Floats, knots: Floats, in_steps: bool) -> Iterator[tuple[Floats, float]]:
    """Latent values at the knots, each with the log likelihood that it must gain over the straight line, the first."""
    line = (knots - knots[0]) / (knots[-1] - knots[0])
    yield line, 0
    if len(knots) < 3:
        return
    if cells[0] >= 0 or cells[-1] <= 0:
        sign, sizes = (1 if cells[0] >= 0 else -1), np.abs(knots)
        yield sign * np.sqrt(sizes), 3
        yield sign * np.log(sizes + (0 if sizes.all() else sizes[sizes > 0].min())), 3
    few = _knots(cells, int(np.clip(len(cells) ** (1 / 3), 4, _KNOTS / 2)))
    below, up_to = (np.searchsorted(cells, few, side) / len(cells) for side in ("left", "right"))
    shares = (below + up_to) / 2
    if not in_steps:
        # A point mass at a bound takes up all the latent values beyond it.
        shares = np.where(below == 0, up_to, np.where(up_to == 1, below, shares))
    ranks = np.interp(knots, few, ndtri(shares))
    yield ranks, 3 + len(few)
    yield ranks / (ranks.std() or 1) + line / line.std(), 3 + len(few) / 2


def _extended(knots: Floats, latent: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """The latent values are standardised, and go on to `REACH` at the slope of their outermost half unit."""
    seen = np.interp(cells, knots, latent)
    latent = (latent - seen.mean()) / max(seen.std(), np.ptp(latent) / (REACH - 1))
    ends = []
    for end, inward in ((0, 1), (-1, -1)):
        inner = latent[end] + inward * min(0.5, np.ptp(latent))
        slope = (np.interp(inner, latent, knots) - knots[end]) / (inner - latent[end])
        ends.append(knots[end] + slope * (-inward * REACH - latent[end]))
    return np.r_[ends[0], knots, ends[1]], np.r_[-REACH, latent, REACH]


def _log_likelihood(warp: Warp, table: Floats) -> float:
    """Of the values off the bounds, if each treatment is normal on the latent scale and all correlate equally."""
    used = (table > warp.bounds[0]) & (table < warp.bounds[1])
    if not used.any():
        return 0.0
    latent, counts, sizes = np.where(used, warp.shared(table), 0), used.sum(axis=0), used.sum(axis=1)
    centred = used * (latent - latent.sum(axis=0) / np.maximum(counts, 1))
    variances = ((centred**2).sum(axis=0) + 5 * np.mean(centred[used] ** 2) + 1e-9) / (counts + 5)
    standard = centred / np.sqrt(variances)
    sums, squares = standard.sum(axis=1), (standard**2).sum(axis=1)
    alone = np.geomspace(1, 0.002, 25)[:, None]
    together = alone + sizes * (1 - alone)
    deviance = (squares - (1 - alone) / together * sums**2) / alone + (sizes - 1) * np.log(alone) + np.log(together)
    piece = np.searchsorted(warp.values[1:-1], table[used])
    log_slopes = np.log(np.diff(warp.latent)) - np.log(np.diff(warp.values))
    return float(log_slopes[piece].sum() - (counts @ np.log(variances) + deviance.sum(axis=1).min()) / 2)
