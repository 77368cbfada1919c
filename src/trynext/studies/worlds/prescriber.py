"""A simulated prescriber, who turns a complete table into a log.

Choices depend on the covariates and the history only, and outcomes stay fixed, unless `confounding` or `drift` is set.

The hidden confounder U is the best level that any treatment would give the subject. When the first trial falls short
of U, the log goes on Γ = `confounding` times less often: think of patients who leave for a specialist. Those who stay
are the ones whom nothing else helps, so the log understates ρ, and a policy learnt from it stops too early. U acts
once, so the chances of any sequence of trials under two values of U differ by at most Γ, and α = Γ satisfies the
paper's sensitivity bound. After one trial the log shows ρ / (ρ + Γ(1 − ρ)) in place of ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from trynext.data.cohort import Cohort
from trynext.data.schema import MISSING, UNTRIED
from trynext.messages.arguments import number
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Notice
from trynext.studies.worlds.chance import draw, generator

# From rows of the panel and their results so far (rows, k) to the weights of the next treatment, 0 for those tried.
Chooser = Callable[[NDArray[np.intp], NDArray[np.int8]], NDArray[np.float64]]

_AT_RANDOM = 0.3  # the share of choices that ignore all experience
_KEENNESS = 4.0  # the log odds that the prescriber gives to a success rate of 100% over one of 0%
_SHRINKAGE = 20  # subjects' worth of pull from a category's success rates toward the overall ones


@dataclass(frozen=True)
class Habits:
    """When a simulated prescriber stops, and which assumptions the log breaks.

    - `stop`: the chance of stopping after any trial.
    - `stop_at_best`: a further chance of stopping once the top level is found.
    - `confounding`: the strength Γ of the hidden confounder. 1 is none, and α = Γ makes up for it.
    - `drift`: what each step adds to the chance of the top level; 0.15 is 15 points. It breaks stationarity.
    """

    stop: float = 0.1
    stop_at_best: float = 0.0
    confounding: float = 1.0
    drift: float = 0.0

    def __post_init__(self) -> None:
        number("--stop", self.stop, 0, 1)
        number("--stop-at-best", self.stop_at_best, 0, 1)
        number("--confounding", self.confounding, 1, 1000)
        number(Notice("--drift (0.15 is 15 points a step)"), self.drift, -1, 1)


def prescribe(panel: Cohort, seed: int, **habits: float) -> Cohort:
    """Turn a complete table into a log, by a simulated prescriber who leans toward what often works.

    Parameters
    ----------
    panel : Cohort
        Subjects with every outcome known. The log keeps their order.
    seed : int
        Which choices.
    **habits : float
        When the prescriber stops, and which assumptions the log breaks:

        - `stop` (0.1): the chance of stopping after any trial.
        - `stop_at_best` (0): a further chance of stopping once the best level is found. For measurements that is
          about the best third of all the results.
        - `confounding` (1, which is none): the strength of a hidden confounder. An α this large makes up for it.
        - `drift` (0): what each step adds to the chance of the best level. 0.15 is 15 points.

    Returns
    -------
    Cohort

    Raises
    ------
    InputError
        If an outcome is lacking, or a number is out of range.

    Examples
    --------
    >>> panel = trynext.HospitalWorld().panel(100, seed=0)
    >>> trynext.prescribe(panel, seed=0, stop_at_best=1).results < panel.results
    True
    """
    if not panel.complete:
        gaps = (panel.outcomes == UNTRIED).any(axis=1).sum()
        raise InputError(
            f"A simulated prescriber needs every outcome, but {gaps:,} of {len(panel):,} subjects lack some. "
            "Name fewer treatments, or keep only the subjects who have them all."
        )
    return run_trials(panel, _experienced_chooser(panel, seed), Habits(**habits), seed)


def run_trials(panel: Cohort, choose: Chooser, habits: Habits, seed: int) -> Cohort:
    """Treat all subjects one step at a time, until each has stopped or has nothing left to try."""
    if habits.drift and panel.schema.scale.continuous:
        raise refusal("--drift moves the chance of the best level, and measurements have no levels. Leave it out.")
    random = generator(seed, "trials")
    top = len(panel.schema.scale.levels) - 1
    results = np.full(panel.outcomes.shape, UNTRIED, np.int8)
    steps = np.full(panel.outcomes.shape, UNTRIED, np.int16)
    rows = np.arange(len(results))
    for step in range(len(panel.schema.treatments)):
        chosen = draw(choose(rows, results[rows]), random)
        outcomes = _drifted(panel.outcomes[rows, chosen], step * habits.drift, top, random)
        results[rows, chosen], steps[rows, chosen] = outcomes, step
        going_on = (1.0 - habits.stop) * (1 - habits.stop_at_best * (results[rows].max(axis=1) == top))
        if step == 0:
            going_on[outcomes < panel.outcomes.max(axis=1)] /= habits.confounding
        rows = rows[random.random(len(rows)) < going_on]
        if not len(rows):
            break
    measurements, costs = (
        None if amounts is None else np.where(results == UNTRIED, np.nan, amounts)
        for amounts in (panel.measurements, panel.costs)
    )
    return replace(panel, outcomes=results, steps=steps, reading=None, measurements=measurements, costs=costs)


def _drifted(outcomes: NDArray[np.int8], shift: float, top: int, random: np.random.Generator) -> NDArray[np.int8]:
    """Move the share at the top level by `shift`, as far as it can go. Those who lose it fall to the lowest."""
    if not shift:
        return outcomes
    movable = outcomes != top if shift > 0 else outcomes == top
    moved = movable & (random.random(len(outcomes)) * movable.mean() < abs(shift))
    return np.where(moved, np.int8(top if shift > 0 else 0), outcomes)


def _experienced_chooser(panel: Cohort, seed: int) -> Chooser:
    """Favour what works for such covariates, and shun what resembles a failure.

    Each half of the subjects is treated by the experience of the other half, so that nobody's own hidden outcomes
    reach the choice, however rare their covariates.
    """
    top = len(panel.schema.scale.levels) - 1
    works = (panel.outcomes == top).astype(np.float64)
    halves = generator(seed, "halves").permutation(len(works)) % 2
    codes = [column - MISSING for column in panel.categories.T] + [_thirds(column) for column in panel.numbers.T]
    rates = np.empty_like(works)
    for half in (0, 1):
        rates[halves == half] = _success_rates(works, codes, halves != half)[halves == half]
    likeness = [_likeness(works[halves != half]) for half in (0, 1)]

    def choose(rows: NDArray[np.intp], results: NDArray[np.int8]) -> NDArray[np.float64]:
        untried = results == UNTRIED
        failed = ~untried & (results < top)
        shunned = np.where(halves[rows, None] == 0, failed @ likeness[0], failed @ likeness[1])
        preferred = softmax(np.where(untried, _KEENNESS * rates[rows] - shunned, -np.inf), axis=1)
        return (1 - _AT_RANDOM) * preferred + _AT_RANDOM * untried / untried.sum(axis=1, keepdims=True)

    return choose


def _thirds(numbers: NDArray[np.float64]) -> NDArray[np.intp]:
    """0 for a missing number, else 1 to 3 by size."""
    known = ~np.isnan(numbers)
    cuts = np.quantile(numbers[known], [1 / 3, 2 / 3]) if known.any() else np.empty(0)
    return np.where(known, 1 + np.searchsorted(cuts, numbers), 0)


def _success_rates(
    works: NDArray[np.float64], covariates: list[NDArray[np.integer]], seen: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Each subject's success rates (n, k) by the `seen` subjects: the overall rate plus each covariate's effect."""
    overall = (works[seen].sum(axis=0) + 0.5) / (seen.sum() + 1)
    excess = works[seen] - overall
    rates = np.tile(overall, (len(works), 1))
    for codes in covariates:
        size = int(codes.max()) + 1
        sums = np.column_stack([np.bincount(codes[seen], column, size) for column in excess.T])
        rates += (sums / (np.bincount(codes[seen], minlength=size)[:, None] + _SHRINKAGE))[codes]
    return rates.clip(0, 1)


def _likeness(works: NDArray[np.float64]) -> NDArray[np.float64]:
    """Correlations between the treatments' successes, pulled toward 0 where there is little to go on."""
    centred = works - works.sum(axis=0) / max(len(works), 1)
    products = centred.T @ centred
    spread = np.sqrt(products.diagonal() + 1)
    return products / np.outer(spread, spread)
