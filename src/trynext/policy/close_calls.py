"""The actions that are about as good as the advised one. The best comes first."""

from typing import cast

import numpy as np

from trynext.evidence.intervals import Chances
from trynext.models.levels import LevelForecast
from trynext.numerics.arrays import Histories, Ints, Outcomes
from trynext.planning.greedy import greedy_scores, improvement_scores, most_promising
from trynext.planning.plan import Plan
from trynext.planning.totals import CUT, MISS, USE

# Each rival takes a plan of its own, and a longer list would help nobody choose.
_MOST_RIVALS = 5
# A gap in the chance of success is small if it lies within this many of its standard errors, and within these limits.
_ERRORS, _LEAST_MARGIN, _MOST_MARGIN = 1.5, 0.02, 0.1
# A rival promises at least this share of the advised treatment's gain for its cost. Before the first trial, gains
# count from the worst outcome and so lie closer together.
_CLOSE, _CLOSE_AT_FIRST = 0.9, 0.97


def close_calls(plan: Plan, history: Outcomes, left: int, choice: int, chances: Chances | None) -> Ints:
    if plan.is_baseline:
        return np.zeros(0, np.int64)
    if plan.search.belief.tabulates:
        return _by_totals(plan, history, left, choice, chances)
    outlook = plan.search.look(history[None])
    scores = improvement_scores(plan.search, history[None], left, outlook)[0]
    least, others = (
        scores[choice] * (_CLOSE if outlook.started[0] else _CLOSE_AT_FIRST),
        most_promising(scores, choice)[1:],
    )
    return np.asarray(others[(scores[others] >= least) & (scores[others] <= scores[choice])][:_MOST_RIVALS])


def _by_totals(plan: Plan, history: Histories, left: int, choice: int, chances: Chances | None) -> Ints:
    """Those whose plans lose no more than a small gap in the chance of success would."""
    search = plan.search
    outlook = search.look(history[None])
    scores = greedy_scores(search, history[None], left, outlook)[0]
    candidates = most_promising(scores, choice)[: _MOST_RIVALS + 1]
    # An action that promises half as much is no rival, and a plan for it is work.
    candidates = candidates[scores[candidates] >= scores[choice] / 2]
    if len(candidates) < 2 or (totals := plan.rival_totals(history, left, candidates)) is None:
        return candidates[:0]
    spent, price = totals[:, :USE] @ plan.weights[:USE], search.actions.costs[choice]
    failure = cast(LevelForecast, outlook.forecast).best_of_parts[0, choice, : search.open_levels].sum()
    after_failure = max((spent[0] - price) / max(failure, 1e-9), price)
    # A miss is priced as one more failure, so that plans which all stop at once still differ.
    misses = totals[:, MISS] - totals[:, CUT]
    losses = (spent - spent[0]) / after_failure + np.maximum(misses - misses[0], 0)
    errors = chances.gap_errors(list(map(search.actions.parts_of, candidates.tolist()))) if chances else 0
    margins = np.clip(_ERRORS * errors, _LEAST_MARGIN, _MOST_MARGIN)
    # What would use up a quota is not as good.
    is_sparing = (totals[:, USE:] <= totals[0, USE:] + _MOST_MARGIN).all(axis=1)
    close = np.flatnonzero((losses <= margins) & is_sparing)[1:]
    return np.asarray(candidates[close[np.argsort(losses[close].round(9), kind="stable")]])
