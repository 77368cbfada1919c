"""Do the 95% intervals that `evaluate` gives on logs cover the truth?

Each policy is fitted to a small log of its own, so that it has real faults. Its true trials and efficacy come from a
replay on the population from which the evaluation logs are drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import trynext
from benchmarks.tables import markdown
from trynext import Cohort, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.prescriber import prescribe
from trynext.studies.worlds.traits import TraitWorld
from trynext.studies.worlds.world import World

SUBJECTS, TRAINING_SUBJECTS, POPULATION = 2000, 300, 50_000
LOGS_PER_POLICY = 5
MODELS, DELTAS = ("latent", "smoothed"), (0.02, 0.05, 0.1, 0.2, 0.3)

# From a seed to a population, its subjects' weights, and a function from a size and a seed to a log.
Source = Callable[[int], tuple[Cohort, np.ndarray | None, Callable[[int, int], Cohort]]]


@dataclass(frozen=True)
class Batch:
    """The logs that share one world and one policy."""

    source: Source
    seed: int
    logs: int


def simulated(make: Callable[[int], World], seed: int, **habits: float) -> tuple:
    world = make(seed)
    truth = world.population() if isinstance(world, PaperWorld) else (world.panel(POPULATION, 10**6 + seed), None)
    return *truth, partial(world.log, **habits)


def resampled(table: Cohort, seed: int) -> tuple:
    """The table is the population. Two in three of its prescribers usually stop on success."""

    def log(size: int, log_seed: int) -> Cohort:
        drawn = table.take(np.random.default_rng(log_seed).integers(len(table), size=size))
        return prescribe(
            replace(drawn, groups=np.arange(size), subjects=None), log_seed, stop_at_best=0.9 * (seed % 3 > 0)
        )

    return table, None, log


_NUMERIC = partial(TraitWorld, traits=3, numeric=1)
_ALIKE = partial(TraitWorld, traits=1, correlation=0.9, equal_rates=True)
WORLDS: dict[str, Source] = {
    "The paper's world": partial(simulated, PaperWorld),
    "The paper's world, usually stops on success": partial(simulated, PaperWorld, stop_at_best=0.9),
    "Continuous traits and a number, always stops on success": partial(simulated, _NUMERIC, stop_at_best=1),
    "Treatments much alike, short logs": partial(simulated, _ALIKE, stop=0.3, stop_at_best=0.9),
}


def run_batch(batch: Batch) -> np.ndarray:
    """For each log, and for trials and efficacy: whether the interval covers, its width, and the error."""
    population, weights, log = batch.source(batch.seed)
    first = batch.seed * (LOGS_PER_POLICY + 1)
    policy = SearchPolicy(MODELS[batch.seed % len(MODELS)], delta=DELTAS[batch.seed % len(DELTAS)])
    policy.fit(log(TRAINING_SUBJECTS, first))
    (searched,) = replay([policy], population)
    truths = np.average([searched.trials, ~searched.missed], axis=1, weights=weights)
    rows = []
    for place in range(1, batch.logs + 1):
        found = trynext.evaluate(policy, log(SUBJECTS, first + place))
        rows.append(
            [
                (low - 1e-9 <= truth <= high + 1e-9, high - low, estimate - truth)
                for (estimate, low, high), truth in zip((found.trials, found.efficacy), truths, strict=True)
            ]
        )
    return np.array(rows)


def table(data: Path | None, seeds: range, jobs: int) -> str:
    """The table gets a log for each seed. Each simulated world gets half as many, and they are judged together."""

    def run(source: Source, runs: int) -> np.ndarray:
        sizes = [min(LOGS_PER_POLICY, runs - done) for done in range(0, runs, LOGS_PER_POLICY)]
        batches = [Batch(source, seed, logs) for seed, logs in zip(seeds, sizes, strict=False)]
        return np.concatenate(run_all(run_batch, batches, jobs=jobs, label="Coverage"))

    results = {name: run(source, (len(seeds) + 1) // 2) for name, source in WORLDS.items()}
    results["**All simulated worlds**"] = np.concatenate(list(results.values()))
    if data:
        isolates = trynext.read(data / "ncbi/six_drugs.csv", covariates=["genus"])
        results["**Simulated logs over `six_drugs.csv`**"] = run(partial(resampled, isolates), len(seeds))
    columns = [f"{of}: {what}" for of in ("Trials", "Efficacy") for what in ("covered", "median width", "bias")]
    return markdown((f"Logs of {SUBJECTS:,}", "Runs", *columns), list(map(_row, results, results.values())))


def _row(name: str, result: np.ndarray) -> list[object]:
    covered, width, bias = result[..., 0].mean(axis=0), np.median(result[..., 1], axis=0), result[..., 2].mean(axis=0)
    trials, efficacy = ((f"{covered[i]:.1%}", f"{width[i]:.3f}", f"{bias[i]:+.4f}") for i in range(2))
    return [name, len(result), *trials, *efficacy]
