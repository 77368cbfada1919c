"""A quick stand-in for a sampled belief, with which a plan is followed in thought.

Asking the model after every trial of every path would take seconds. The surrogate answers all paths at once, from one
sample of the model's draws. On a scale that makes those normal, it takes the draws that are nearest to a history, and
shifts them there by linear regression (Beaumont, Zhang and Balding, 2002). A history that many
paths share, such as a run of time-outs, is worth a question to the model itself.
"""

from statistics import NormalDist

import numpy as np

from trynext.models.belief import Goal
from trynext.models.sampled import DrawnForecast, SampledBelief, best_of_parts, marks_above
from trynext.numerics.arrays import Flags, Floats, Ints

# Each path goes by as many near draws as there are paths, so that all hold about this many numbers together.
_CELLS, _FEWEST_PATHS, _MOST_PATHS, _FEWEST_NEAR, _FEWEST_DRAWS = 80_000, 28, 120, 48, 450
# The share of a treatment's variance that no other result explains.
_OWN_SHARE = 0.01
# A score is a place in a table of so many even steps, which runs to four standard deviations either way.
_STEPS = 1024
_SHARES = np.array([NormalDist(_STEPS / 2, _STEPS / 8).cdf(step + 0.5) for step in range(_STEPS)])


class Surrogate(SampledBelief):
    """It stands in for `belief` after `history`. `paths` are the rows of outcomes that it is to be asked about."""

    def __init__(self, belief: SampledBelief, history: Floats, goal: Goal) -> None:
        super().__init__(belief.treatments, belief.lowest)
        self._belief = belief
        self.failing, self.caution, self._is_open = belief.failing, belief.caution, np.isnan(history)
        count = int(np.clip(np.sqrt(_CELLS / len(history)), _FEWEST_PATHS, _MOST_PATHS))
        draws = belief.even_draws(history, max(count * count // 5, _FEWEST_DRAWS))
        self.paths, self._near = draws[:count], max(count, _FEWEST_NEAR)

        ordered = np.sort(draws[:, self._is_open], axis=None)
        self._measurements = ordered[(_SHARES * len(ordered)).astype(np.intp)]
        self._rises = (self._measurements - self.lowest).astype(np.float32)
        self._values, tied = np.unique(self._measurements, return_inverse=True)
        # Equal values share the score in the middle of their share of the draws.
        first, last = (np.searchsorted(ordered, self._values, side) for side in ("left", "right"))
        self._scores = np.interp((first + last) / 2 / len(ordered), _SHARES, np.arange(_STEPS) + 0.5)
        self._costs = None
        if goal.result_costs:
            self._costs = goal.result_costs.at(self._values[:, None].repeat(len(history), axis=1))[tied].T.copy()

        self._draw_scores = self._scored(draws)
        self._covariance = np.atleast_2d(np.cov(self._draw_scores.T, dtype=np.float32))

    def _scored(self, outcomes: Floats) -> Floats:
        return np.asarray(np.interp(np.nan_to_num(outcomes), self._values, self._scores), np.float32)

    def weighted_draws(self, history: Floats) -> tuple[Floats, Floats]:
        draws = self._measurements[self._shifted(history[None])[0][0]]
        return np.where(np.isnan(history), draws, history), np.full(len(draws), 1 / len(draws))

    def _shifted(self, histories: Floats) -> tuple[Ints, Flags]:
        """The near draws (n, near, k) as places in the table, and whether they all have just these results."""
        is_new, rows = ~np.isnan(histories) & self._is_open, np.arange(len(histories))[:, None]
        tried = np.argsort(~is_new, axis=1, kind="stable")[:, : is_new.sum(axis=1).max()]
        counts = is_new[rows, tried]
        across = self._covariance[tried] * counts[:, :, None]
        among = np.take_along_axis(across, tried[:, None], axis=2) * counts[:, None]
        own = np.where(counts, _OWN_SHARE * self._covariance[tried, tried] + 1e-2, 1).astype(np.float32)
        whitening = np.linalg.inv(np.linalg.cholesky(among + own[:, None] * np.eye(tried.shape[1], dtype=np.float32)))
        results = self._scored(histories[rows, tried])
        gaps = (whitening * counts[:, None]) @ (results[:, :, None] - self._draw_scores.T[tried])
        distances = np.einsum("ntd,ntd->nd", gaps, gaps)
        # A path's own draw would give its outcomes away.
        distances[rows[:, 0], distances.argmin(axis=1)] = np.inf
        near = np.argpartition(distances, self._near, axis=1)[:, : self._near]
        scores = gaps[rows, :, near] @ (whitening @ across)
        scores += self._draw_scores[near]
        return scores.clip(0, _STEPS - 1, out=scores).astype(np.intp), distances[rows, near].max(axis=1) == 0

    def _expectations(self, histories: Floats, goal: Goal) -> DrawnForecast:
        (places, is_common), best = self._shifted(histories), goal.best(histories)
        # Counted from `lowest`, the measurements keep their differences in single precision.
        marks, floors = ((one - self.lowest).astype(np.float32) for one in (marks_above(best, goal.epsilon), best))
        rises, weights = self._rises.take(places), np.full(self._near, 1 / self._near, np.float32)
        means, costs = self.lowest + (weights @ rises).astype(float), np.zeros(histories.shape)
        if self._costs is not None:
            costs = weights @ self._costs.take(places + _STEPS * np.arange(self.treatments))
        tops = (rises > np.where(goal.open(histories), marks[:, None], np.float32(np.inf))[:, None]).astype(np.float32)
        rises -= floors[:, None, None]
        gains = best_of_parts(np.maximum(rises, 0, out=rises).swapaxes(1, 2), goal.parts, weights)
        rho = (tops @ np.ones(self.treatments, np.float32) > 0).mean(axis=1)
        found = DrawnForecast(means, (weights @ tops).astype(float), gains.astype(float), costs, rho)
        if is_common.any():
            for figures, own in zip(found, self._belief._expectations(histories[is_common], goal), strict=True):
                figures[is_common] = own
        return found
