"""How much the chance of success changes from one step of a log to the next, once the history is accounted for.

Later trials go to subjects who failed earlier, so raw rates fall with the step even when nothing drifts. But if
outcomes are fixed, a treatment tried at step s + 1 succeeds as often as at step s, *averaged over what the trial in
between might have shown*. So, among the subjects who reach step s:

1. Regress each treatment's outcomes at step s on the covariates and the earlier results.
2. Group the trials at step s + 1 by their treatment and the one before it, and by covariates and history where there
   are enough. Weight each group's subjects so that their results at step s are distributed as the regression expects.
   This undoes stopping and choosing by that result. A group that lacks successes, failures or other likely results at
   step s is left out.
3. The drift is the weighted mean excess of these trials over the regression.

The standard error sums each group of subjects' influence through both the regression and the excess.
"""

from typing import NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.evaluation.checks.step_regression import Regressors, StepRegression
from trynext.numerics.arrays import Floats, Histories, Ints, distinct_rows, members

_MOST_SUBJECTS = 40_000
_MOST_STEPS = 4
# A prediction must lean on at least two like subjects.
_MOST_LEVERAGE = 0.6
# The expected share of results beyond those that a group holds, above which the group is left out.
_MOST_UNSEEN = 0.02
_FEWEST_TRIALS = 20
_COMMON_KIND = 12
# The share of the second trials that must be compared before the log as a whole can be cleared.
_LEAST_COMPARED = 1 / 3


class Drift(NamedTuple):
    """The change per step in the chance of success, its standard error, and whether it covers the first two steps."""

    change: float
    error: float
    from_start: bool


class _Trials(NamedTuple):
    """The subjects who reach one step, with their treatment and level there."""

    rows: Ints
    treatments: Ints
    levels: Ints


def drift(log: Cohort, success: int) -> Drift | None:
    """The drift in the chance of the level `success` or better, or None if the log holds too few fair comparisons."""
    if len(log) > _MOST_SUBJECTS:
        log = log.take(np.sort(np.random.default_rng(0).choice(len(log), _MOST_SUBJECTS, replace=False)))
    weights, excess, influence = np.zeros((3, len(log)))
    from_start = False
    for step in range(_MOST_STEPS):
        now, following = _trials(log, step), _trials(log, step + 1)
        if len(following.rows) < _FEWEST_TRIALS:
            break
        weight, own_excess, own_influence = _compare_steps(log, step, now, following, success)
        from_start |= step == 0 and int(np.count_nonzero(weight)) >= max(_FEWEST_TRIALS, _LEAST_COMPARED * len(weight))
        weights[following.rows] += weight
        excess[following.rows] += weight * own_excess
        influence[now.rows] += own_influence
    total = weights.sum()
    groups = np.unique(log.groups, return_inverse=True)[1]
    if total**2 <= _FEWEST_TRIALS * (np.bincount(groups, weights) ** 2).sum():
        return None
    change = excess.sum() / total
    variance = (np.bincount(groups, influence - change * weights) ** 2).sum()
    # Outcomes that never vary must not pass for perfect precision.
    return Drift(float(change), float(np.sqrt(variance + 1) / total), from_start)


def _trials(log: Cohort, step: int) -> _Trials:
    assert log.steps is not None
    rows, treatments = np.nonzero(log.steps == step)
    return _Trials(rows, treatments, log.outcomes[rows, treatments].astype(np.int64))


def _compare_steps(
    log: Cohort, step: int, now: _Trials, following: _Trials, success: int
) -> tuple[Floats, Floats, Floats]:
    """The weight and the excess of each following trial, and the influence of each subject who is here now."""
    assert log.steps is not None
    earlier = np.where(log.steps[now.rows] < step, log.outcomes[now.rows], UNTRIED)
    design = Regressors.of(log.categories[now.rows], log.numbers[now.rows], earlier)
    observed = np.eye(len(log.schema.scale.levels))[now.levels]
    regression = StepRegression(design, now.treatments, observed)
    on = np.searchsorted(now.rows, following.rows)
    going_on = design.take(on)

    fitted, own_leverage = regression.predict(design, now.treatments)
    free = np.maximum(1 - own_leverage, 1 - _MOST_LEVERAGE)
    residuals = (observed - fitted) / free[:, None]  # as if each trial had been left out of the regression
    expected_now, surprise = observed - residuals, residuals[:, success:].sum(axis=1)
    expected_next, leverage = regression.predict(going_on, following.treatments)
    excess = (following.levels >= success) - expected_next[:, success:].sum(axis=1)

    weights = np.zeros(len(on))
    usable = np.flatnonzero(np.maximum(leverage, own_leverage[on]) <= _MOST_LEVERAGE)
    pairs = np.column_stack([now.treatments[on], following.treatments])
    for group in _like_trials(pairs[usable], going_on.cells[usable], earlier[on[usable]]):
        rows = usable[group]
        levels = now.levels[on[rows]]
        if levels.min() < success <= levels.max():
            weights[rows] = _balancing_weights(levels, expected_now[on[rows]])
    # A treatment's following trials can be no more telling than the regression that they share.
    size = len(log.schema.treatments)
    here, later = np.bincount(now.treatments, minlength=size), np.bincount(following.treatments, weights, size)
    weights *= (here / (here + later + 1))[following.treatments]

    slope = (weights * surprise[on]) @ excess / ((weights * surprise[on]) @ surprise[on] + 1)
    pull = regression.pull(going_on, now.treatments[on], slope * weights)
    pull -= regression.pull(going_on, following.treatments, weights)
    influence = pull * surprise * np.sqrt(free)
    influence[on] += weights * (excess - slope * surprise[on])
    return weights, excess, influence


def _like_trials(pairs: Ints, cells: Ints, earlier: Histories) -> list[Ints]:
    """Trials of one pair of treatments, in one cell and after one history. Rare kinds share just the best level."""
    _, kind, sizes = distinct_rows(pairs, cells[:, None], earlier)
    common = np.where(sizes[kind] >= _COMMON_KIND, kind, -1)
    return members(distinct_rows(pairs, common[:, None], earlier.max(axis=1, keepdims=True))[1])


def _balancing_weights(levels: Ints, expected: Floats) -> Floats:
    """Weights by level under which the levels seen are those expected. They sum to the effective number of trials."""
    seen, place, counts = np.unique(levels, return_inverse=True, return_counts=True)
    every = np.arange(expected.shape[1])
    if expected.mean(axis=0).clip(0)[(every < seen[0]) | (every > seen[-1])].sum() > _MOST_UNSEEN:
        return np.zeros(len(levels))
    # A level that lies between two seen ones is shared out between them.
    onto_seen = np.column_stack([np.interp(every, seen, unit) for unit in np.eye(len(seen))])
    imbalance = (np.eye(len(seen))[place] / counts).T @ expected @ onto_seen - np.eye(len(seen))
    equations = np.vstack([imbalance.T, np.ones(len(seen))])
    shares = np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0]
    return (shares / counts)[place] / (shares**2 / counts).sum()
