"""Certificates for a model that was fitted on the wrong population, judged by their exact miss rates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

import trynext
from benchmarks.tables import markdown
from trynext import Cohort, InputError, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.prescriber import prescribe
from trynext.studies.worlds.traits import TraitWorld

MAX_MISS, CONFIDENCE = 0.05, 0.95
TRAINING, HELD_OUT = 500, 1000
RUNS_PER_MODEL = 5


class Mismatch(NamedTuple):
    """A log to learn from, and another population: every kind of subject, with its probability."""

    log: Cohort
    population: Cohort
    weights: np.ndarray


class Outcome(NamedTuple):
    """True means over the population. The first two are NaN where no certificate was given."""

    miss: float
    trials: float
    trials_at_zero: float
    miss_uncertified: float


def another_world(seed: int) -> Mismatch:
    return Mismatch(PaperWorld(2 * seed).log(TRAINING, seed), *PaperWorld(2 * seed + 1).population())


def too_sure(seed: int) -> Mismatch:
    """Learn that treatments fail together, and serve a world in which they hardly do."""
    log = TraitWorld(seed, traits=1, categorical=0, correlation=0.95, equal_rates=True).log(TRAINING, seed)
    return Mismatch(log, *PaperWorld(seed, covariates=0).population())


def one_genus(table: Cohort, seed: int) -> Mismatch:
    """Learn from the isolates of one genus, and serve all of them without knowing the genus."""
    blind = replace(table, schema=replace(table.schema, categorical={}), categories=table.categories[:, :0])
    genus = np.flatnonzero(table.categories[:, 0] == seed % (table.categories.max() + 1))
    log = prescribe(blind.take(np.random.default_rng([seed, 0]).choice(genus, TRAINING)), seed)
    return Mismatch(log, blind, np.full(len(table), 1 / len(table)))


def one_model(source: Callable[[int], Mismatch], seeds: range) -> list[Outcome]:
    """A certificate for each seed's held-out subjects. Its confidence is over their draw, so runs may share a model."""
    log, population, weights = source(seeds[0])
    policy = SearchPolicy(delta=MAX_MISS, random_state=seeds[0]).fit(log)
    at_zero, uncertified = replay([policy.with_settings(delta=0), policy], population)
    others = weights @ at_zero.trials, weights @ uncertified.missed

    def one_run(seed: int) -> Outcome:
        drawn = population.take(np.random.default_rng([seed, 1]).choice(len(population), HELD_OUT, p=weights))
        held_out = replace(drawn, groups=np.arange(HELD_OUT), subjects=None, warnings=())
        try:
            (certified,) = replay([trynext.certify(policy, held_out, MAX_MISS, CONFIDENCE)], population)
        except InputError:
            return Outcome(np.nan, np.nan, *others)
        return Outcome(weights @ certified.missed, weights @ certified.trials, *others)

    return list(map(one_run, seeds))


def table(data: Path | None, seeds: range, jobs: int) -> str:
    sources: dict[str, Callable[[int], Mismatch]] = {
        "Another draw of the paper's simulation": another_world,
        "A world where treatments fail together": too_sure,
    }
    if data:
        isolates = trynext.read(data / "ncbi/six_drugs.csv", covariates=["genus"])
        sources["One genus of `six_drugs` (simulated log)"] = partial(one_genus, isolates)
    batches = [seeds[start : start + RUNS_PER_MODEL] for start in range(0, len(seeds), RUNS_PER_MODEL)]
    rows = [
        _row(name, run_all(partial(one_model, source), batches, jobs=jobs, label="Certificates"))
        for name, source in sources.items()
    ]
    header = ("Fitted on", "Certified", "Broken (95% interval)", "Mean miss rate", "Trials", "Trials at δ = 0")
    return markdown((*header, "Saved trials", f"δ = {MAX_MISS} alone breaks"), rows)


def _row(name: str, batches: list[list[Outcome]]) -> list[str]:
    miss, trials, at_zero, uncertified = np.concatenate(batches).T
    given = ~np.isnan(miss)
    broken = binomtest(int((miss > MAX_MISS).sum()), len(miss))
    low, high = broken.proportion_ci()
    return [
        name,
        f"{given.sum()} of {len(given)}",
        f"{broken.statistic:.1%} ({low:.1%} to {high:.1%})",
        f"{miss[given].mean():.1%}",
        f"{trials[given].mean():.2f}",
        f"{at_zero[given].mean():.2f}",
        f"{(trials < at_zero).mean():.0%} of runs",
        f"{(uncertified > MAX_MISS).mean():.0%} of runs",
    ]
