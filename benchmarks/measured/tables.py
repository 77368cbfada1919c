"""Each part's table. Times are CPU seconds."""

import resource
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import trynext
from benchmarks.measured import cohorts
from benchmarks.measured.search import early_misses, folds, greedy, portfolio, regrets, search_of, within_budget
from benchmarks.tables import markdown
from trynext.data.cohort import Cohort
from trynext.models.costs import CostModel
from trynext.models.measured.model import MeasuredModel
from trynext.numerics.arrays import Floats, Ints

DELTAS = (0.05, 0.1, 0.2, 0.3)
BUDGETS = (3, 10, 30, 100, 300)
_TRAINING, _HELD_OUT = 1_500, 600
_HEADER = (
    "Data",
    "Regret over the portfolio's, trials 2 to 4",
    *(f"Early misses, δ = {d}" for d in DELTAS),
    "Fit",
    "Step",
)


class Run(NamedTuple):
    """Regrets by subject and trial, early stops and their misses by δ, and the seconds of the fit and of one step."""

    regrets: Floats
    rival: Floats
    stops: Ints
    fit: float
    step: float


def _run(panel: Cohort, train: Cohort, test: Cohort, epsilon: float, trials: int) -> tuple[Run, MeasuredModel]:
    """The portfolio always learns from the whole `panel`, even where the model has only a log of it."""
    start = time.process_time()
    model = MeasuredModel.fitted(train, 0)
    fitted = time.process_time()
    paths = greedy(model, test, trials, epsilon)
    step = (time.process_time() - fitted) / paths.order.size
    stops = np.array([early_misses(test, paths, delta, epsilon) for delta in DELTAS])
    rival = regrets(test, portfolio(panel, len(test), trials))
    return Run(regrets(test, paths.order), rival, stops, fitted - start, step), model


def _means(runs: Sequence[Run]) -> tuple[Floats, Floats]:
    return np.vstack([run.regrets for run in runs]).mean(axis=0), np.vstack([run.rival for run in runs]).mean(axis=0)


def _row(name: str, runs: Sequence[Run]) -> list[str]:
    own, rival = _means(runs)
    return [
        name,
        ", ".join(f"{ratio:.2f}" for ratio in own[1:4] / rival[1:4]),
        *(f"{misses / max(stops, 1):.1%}" for stops, misses in sum(run.stops for run in runs)),
        f"{max(run.fit for run in runs):.1f} s",
        f"{1000 * np.mean([run.step for run in runs]):.1f} ms",
    ]


def _stopping_on_success(panel: Cohort, seed: int) -> Cohort:
    return trynext.prescribe(panel, seed, stop_at_best=1)


def worlds(data: Path, seeds: range) -> str:
    rows = []
    for name, (world, epsilon) in cohorts.WORLDS.items():
        runs: dict[str, list[Run]] = {"table": [], "log": []}
        for seed in seeds:
            random = np.random.default_rng(seed)
            everyone = world(_TRAINING + _HELD_OUT, random)
            panel, test = map(everyone.take, np.split(random.permutation(len(everyone)), [_TRAINING]))
            for kind, train in (("table", panel), ("log", _stopping_on_success(panel, seed))):
                runs[kind].append(_run(panel, train, test, epsilon, len(panel.schema.treatments) - 1)[0])
        rows += [_row(f"{name}, {kind}, ε = {epsilon}", own) for kind, own in runs.items()]
    return markdown(_HEADER, rows)


def solvers(data: Path, seeds: range) -> str:
    rows = []
    for features, is_log in ((False, False), (True, False), (True, True)):
        runs = [
            _run(panel, _stopping_on_success(panel, seed) if is_log else panel, test, 1, 10)[0]
            for seed in seeds
            for panel, test in folds(cohorts.solvers(data, features), seed)
        ]
        name = f"{'simulated log' if is_log else 'table'}, {'with' if features else 'without'} features, ε = 1 s"
        rows.append(_row(name, runs))
    return markdown(_HEADER, rows)


def closed_form(data: Path, seeds: range) -> str:
    """Five independent normal outcomes, of which one to three were tried."""
    rows = []
    for subjects in (2_000, 20_000):
        errors = []
        for seed in seeds:
            random = np.random.default_rng(seed)
            means, spreads = random.normal(0, 0.5, 5), random.uniform(0.7, 1.5, 5)
            cohort = cohorts.table_of(random.normal(means, spreads, (subjects, 5)))
            tried = random.random((100, 5)).argsort(axis=1) < random.integers(1, 4, (100, 1))
            histories = np.where(tried, random.normal(means, spreads, tried.shape), np.nan)
            marks = np.nanmax(histories, axis=1, keepdims=True) + 0.25
            exact = 1 - np.where(tried, 1, ndtr((marks - means) / spreads)).prod(axis=1)
            belief = MeasuredModel.fitted(cohort, 0).belief(cohort.profile(0))
            errors.append(np.abs(belief.forecast(histories, search_of(belief, 0.25)).rho - exact))
        rows.append([f"{subjects:,}", *(f"{figure(errors):.4f}" for figure in (np.mean, np.max))])
    return markdown(("Training subjects", "Mean error of ρ", "Largest"), rows)


def oboe(data: Path, seeds: range) -> str:
    everyone, by_split, runs, budgeted = cohorts.oboe(data), [], [], []
    for seed in seeds:
        for train, test in folds(everyone, seed):
            run, model = _run(train, train, test, 1, 10)
            runs.append(run)
            if seed == seeds[0]:
                budgeted.append(_at_equal_seconds(model, train, test))
        own, rival = (", ".join(f"{regret:.2f}" for regret in means[[2, 4, 9]]) for means in _means(runs[-4:]))
        by_split.append([seed, own, rival])
    by_budget = [
        [budget, *(f"{regret:.2f}" for regret in row)]
        for budget, row in zip(BUDGETS, np.vstack(budgeted).mean(axis=0), strict=True)
    ]
    return "\n\n".join(
        [
            markdown(("Split", "Regret after 3, 5 and 10 trials", "The portfolio's"), by_split),
            markdown(_HEADER, [_row("ε = 1 point, at most 10 trials", runs)]),
            markdown(("Seconds for each subject", "Regret by gain per second", "The portfolio's"), by_budget),
            f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB",
        ]
    )


def _at_equal_seconds(model: MeasuredModel, train: Cohort, test: Cohort, trials: int = 30) -> Floats:
    """Regrets (subjects, budgets, 2) of the search and of the portfolio, when both go by gain per second."""
    orders = greedy(model, test, trials, costs=CostModel.fitted(train)).order, portfolio(train, len(test), trials, True)
    return np.array([[within_budget(test, order, budget) for order in orders] for budget in BUDGETS]).transpose(2, 0, 1)
