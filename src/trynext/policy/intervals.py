"""95% intervals for the advice's figures: normal on the arcsine scale, since the draws are too few for quantiles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trynext.arrays import Floats, Histories, Ints
from trynext.models.mixture import Mixture
from trynext.planning.search import Search
from trynext.policy.advice import DIGITS, Interval
from trynext.policy.training import ENOUGH_SUBJECTS


def posterior_intervals(
    search: Search, draws: Sequence[Mixture], history: Histories, results: Ints
) -> tuple[Interval, list[list[Interval]]]:
    """The interval of ρ, and those of the outcomes by treatment and level.

    `results` counts each treatment's results among such subjects. With few, the model borrows from other subjects and
    its draws agree whether or not that is right. The interval is then as wide as those results alone would make it.
    """
    own = search.look(history[None])
    drawn = [replace(search, belief=draw).look(history[None]) for draw in draws]
    least = np.where(results < ENOUGH_SUBJECTS, 1 / np.sqrt(results + 1), 0)
    outcomes = _around(own.outcomes[0], np.array([look.outcomes[0] for look in drawn]), least[:, None], least[:, None])

    # Any one treatment can raise ρ, but all must fail to lower it.
    undecided = own.best[0] >= 0 and not search.finished(history)
    deciding = least[own.open[0]] if undecided else np.zeros(1)
    chance = _around(own.chance, np.array([look.chance for look in drawn]), deciding.min(), deciding.max())
    return Interval(*chance[0].tolist()), [[Interval(*ends) for ends in levels] for levels in outcomes.tolist()]


def _around(figures: Floats, drawn: Floats, least_below: Floats, least_above: Floats) -> Floats:
    """The low and high end along a last axis."""
    figures = figures.round(DIGITS)
    angles, spread = _angles(figures), 2 * _angles(drawn.round(DIGITS)).std(axis=0, ddof=1)
    ends = np.array([angles - np.maximum(spread, least_below), angles + np.maximum(spread, least_above)])
    low, high = (np.sin(ends.clip(0, np.pi / 2)) ** 2).round(DIGITS)
    return np.stack([np.minimum(low, figures), np.maximum(high, figures)], axis=-1)


def _angles(chances: Floats) -> Floats:
    return np.arcsin(np.sqrt(chances.clip(0, 1)))
