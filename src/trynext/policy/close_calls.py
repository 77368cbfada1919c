"""The actions that are about as good as the advised one."""

import numpy as np

from trynext.numerics.arrays import Histories, Ints
from trynext.planning.greedy import greedy_scores, most_promising
from trynext.planning.plan import Plan
from trynext.planning.totals import CUT, MISS, USE
from trynext.policy.intervals import Drawn

# Each rival takes a plan of its own, and a longer list would help nobody choose.
_MOST_RIVALS = 5
# A gap in the chance of success is small if it lies within this many of its standard errors, and within these limits.
_ERRORS, _LEAST_MARGIN, _MOST_MARGIN = 1.5, 0.02, 0.1


def close_calls(plan: Plan, history: Histories, left: int, choice: int, drawn: Drawn | None, widening: float) -> Ints:
    """Those whose plans lose no more than a small gap in the chance of success would. The best comes first."""
    search = plan.search
    outlook = search.look(history[None])
    scores = greedy_scores(search, history[None], left, outlook)[0]
    candidates = most_promising(scores, choice)[: _MOST_RIVALS + 1]
    # An action that promises half as much is no rival, and a plan for it is work.
    candidates = candidates[scores[candidates] >= scores[choice] / 2]
    if len(candidates) < 2 or (totals := plan.rival_totals(history, left, candidates)) is None:
        return candidates[:0]
    spent, price = totals[:, :USE] @ plan.weights[:USE], search.actions.costs[choice]
    failure = search.best_of_parts(history[None], outlook.outcomes)[0, choice, : search.open_levels].sum()
    after_failure = max((spent[0] - price) / max(failure, 1e-9), price)
    # A miss is priced as one more failure, so that plans which all stop at once still differ.
    misses = totals[:, MISS] - totals[:, CUT]
    losses = (spent - spent[0]) / after_failure + np.maximum(misses - misses[0], 0)
    errors = np.zeros(len(candidates))
    if drawn is not None:
        tops = np.array([drawn.tops(search.actions.parts_of(action)) for action in candidates.tolist()])
        errors = widening * (tops - tops[0]).std(axis=1)
    margins = np.clip(_ERRORS * errors, _LEAST_MARGIN, _MOST_MARGIN)
    # What would use up a quota is not as good.
    is_sparing = (totals[:, USE:] <= totals[0, USE:] + _MOST_MARGIN).all(axis=1)
    close = np.flatnonzero((losses <= margins) & is_sparing)[1:]
    return np.asarray(candidates[close[np.argsort(losses[close].round(9), kind="stable")]])
