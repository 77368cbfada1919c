"""Theorem 2 by simulation: the true chance of better at a policy's stops, when it learnt from a confounded log."""

from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.tables import markdown
from trynext import Cohort, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.numerics.arrays import distinct_rows
from trynext.planning.simulation import Replay
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.prescriber import prescribe

DELTA = 0.2
STRENGTHS = (1, 2, 4)
# The theorem speaks of the log's own chances, so `table` gets a log large enough to leave little error of estimation.
SUBJECTS = {"table": 200_000, "latent": 5000}
TREATMENTS = 4
RUNS_PER_WORLD = 10
# Even those logs hardly show the rarest histories. A world breaks δ at a stop that this share of subjects reach.
COMMON = 0.005


class Stops(NamedTuple):
    """Exact figures for one policy. `broken` is the share of the subjects who are stopped while the true ρ > δ."""

    broken: float
    worst_chance: float
    miss: float
    trials: float


def judge(played: Replay, population: Cohort, weights: np.ndarray) -> Stops:
    results = np.take_along_axis(population.outcomes, played.choices, axis=1) * (played.choices >= 0)
    stop = distinct_rows(population.categories, played.choices, results)[1]
    shares = np.bincount(stop, weights)
    chances = np.bincount(stop, weights * played.missed) / shares
    worst = chances[shares >= COMMON].max()
    return Stops(shares[chances > DELTA].sum(), worst, weights @ played.missed, weights @ played.trials)


def one_run(model: str, strength: float, seed: int) -> dict[str, Stops]:
    world = PaperWorld(seed, TREATMENTS)
    log = prescribe(world.panel(SUBJECTS[model], seed), seed, confounding=strength)
    policy = SearchPolicy(model, "exact", DELTA, random_state=seed).fit(log)
    alphas = {"1": 1, "least by the paper's bound": world.true_alpha(strength), "Γ": strength}
    population, weights = world.population()
    replays = replay([policy.with_settings(alpha=max(alpha, 1)) for alpha in alphas.values()], population)
    return {name: judge(played, population, weights) for name, played in zip(alphas, replays, strict=True)}


def table(seeds: range, jobs: int) -> str:
    worlds, rows = seeds[::RUNS_PER_WORLD], []
    for model, subjects in SUBJECTS.items():
        for strength in STRENGTHS:
            results = run_all(partial(one_run, model, strength), worlds, jobs=jobs, label="Hidden confounding")
            for alpha in results[0] if strength > 1 else ["1"]:
                broken, worst, miss, trials = np.array([result[alpha] for result in results]).T
                figures = f"{broken.mean():.1%}", f"{worst.max():.3f}", f"{miss.mean():.1%}", f"{trials.mean():.2f}"
                count = f"{(worst > DELTA).sum()} of {len(worlds)}"
                rows.append((f"`{model}`, {subjects:,}", strength, alpha, count, *figures))
    header = ("Model, subjects", "Confounder Γ", "α", f"Worlds that break δ = {DELTA}", "Stopped while the true ρ > δ")
    note = "Γ = 1 is no confounder, so those rows show what errors of estimation do alone."
    return markdown((*header, "Largest true ρ at a common stop", "Miss rate", "Trials"), rows) + f"\n\n{note}"
