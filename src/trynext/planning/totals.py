"""The expected figures of a search from some history on, and how one trial adds to them.

Totals are rows with the columns below. `MISS` is ρ at the stop, and `BEST` the best value then. `CUT` is the part of
`MISS` that comes from stops which δ does not allow, such as those at a cap. From `USE` on, each reserved group has a
column: the chance that one of its treatments is given for the first time.
"""

from typing import NamedTuple

import numpy as np

from trynext.models.belief import Forecast
from trynext.numerics.arrays import Floats, Histories, Ints
from trynext.planning.search import TOLERANCE, Outlook, Search

COST, TRIALS, MISS, BEST, DRUGS, CUT, USE = range(7)
# A result less likely than this is not followed.
NEGLIGIBLE = 1e-14


class Remaining(NamedTuple):
    """The totals still to come."""

    totals: Floats
    is_estimate: bool = False

    @property
    def trials(self) -> float:
        return float(self.totals[TRIALS])

    @property
    def cost(self) -> float:
        return float(self.totals[COST])


class Results(NamedTuple):
    """One trial after each of n histories.

    `totals` (n, columns) count that trial, and the results that end the search. Each result that goes on has a parent,
    a history `after` it and a chance.
    """

    totals: Floats
    parents: Ints
    after: Histories
    shares: Floats

    def followed_by(self, later: Floats) -> Floats:
        """The whole totals, given those of the histories `after`."""
        totals = self.totals.copy()
        np.add.at(totals, self.parents, self.shares[:, None] * later)
        return totals


def no_totals(search: Search, count: int) -> Floats:
    return np.zeros((count, USE + len(search.prices)))


def stop_totals(search: Search, outlook: Outlook) -> Floats:
    totals = no_totals(search, len(outlook.best))
    totals[:, MISS], totals[:, BEST] = outlook.chance, search.worth(outlook.best)
    totals[:, CUT] = outlook.chance * ~outlook.may_stop
    return totals


def results_of(search: Search, histories: Histories, chosen: Ints, forecast: Forecast, open_levels: int) -> Results:
    """The `forecast` is of levels, and for these histories. A result at `open_levels` or above is an end."""
    actions, totals, top = search.actions, no_totals(search, len(histories)), len(search.values) - 1
    costs, rows = search.trial_costs(forecast), np.arange(len(histories))
    totals[:, COST] = costs[chosen] if costs.ndim == 1 else costs[rows, chosen]
    totals[:, TRIALS], totals[:, DRUGS] = 1, actions.sizes[chosen]
    outcomes = forecast.outcomes[rows, actions.parts[chosen, 0]]
    totals[:, USE:] = search.unused(histories) & search.reserving.T[chosen]

    parents, after, shares = np.arange(len(histories)), histories, np.ones(len(histories))
    for place in range(actions.widest):
        part = actions.parts[chosen[parents], place]
        if place:
            outcomes = _chances_of_part(search, after, part, actions.sizes[chosen[parents]] > place)
        chances = shares[:, None] * outcomes
        totals[:, BEST] += np.bincount(parents, chances[:, top], len(totals)) * search.values[top]
        rows, levels = np.nonzero(chances[:, :top] > NEGLIGIBLE)
        parents, after, shares = parents[rows], after[rows], chances[rows, levels]
        after[np.arange(len(rows)), part[rows]] = levels
    if open_levels >= top:
        return Results(totals, parents, after, shares)
    best = search.best(after)
    going = best < open_levels
    totals[:, BEST] += np.bincount(parents, shares * search.values[best] * ~going, len(totals))
    return Results(totals, parents[going], after[going], shares[going])


def _chances_of_part(search: Search, histories: Histories, part: Ints, is_new: np.ndarray) -> Floats:
    """The parts are taken in turn, each given those before. One that only pads its row keeps its result."""
    chances = np.eye(len(search.values))[histories[np.arange(len(part)), part]]
    if is_new.any():
        chances[is_new] = search.levels.predict(histories[is_new])[np.arange(is_new.sum()), part[is_new]]
    return chances


def least(search: Search, totals: Floats, losses: Floats, candidates: Ints) -> int:
    """The place of the lowest loss, then the fewest drugs and misses, the highest best value, and the first name."""
    places = np.argsort(candidates)
    drugs = totals[:, DRUGS] * (search.actions.widest > 1)
    for loss in (losses / max(abs(losses.min()), 1e-300), drugs, totals[:, MISS], -totals[:, BEST]):
        places = places[loss[places] <= loss[places].min() + TOLERANCE]
    return int(places[0])
