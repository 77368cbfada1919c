"""The models on the paper's simulation, scored exactly on its true distribution."""

import numpy as np

from benchmarks.quality.curves import DELTAS, Curve, resamples, sweep
from benchmarks.tables import markdown
from trynext import SearchPolicy
from trynext.data.cohort import Cohort
from trynext.numerics.arrays import Floats, distinct_rows
from trynext.planning.simulation import Replay
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.paper import PaperWorld

SIZES = {"latent": (150, 200, 1000), "smoothed": (200, 1000, 15_000), "forest": (200, 1000)}
EFFICACY, DELTA, TOO_EARLY = 0.95, 0.1, 0.15


def table(seeds: range, jobs: int) -> str:
    draws = run_all(one_draw, seeds, jobs=jobs, label="The paper's simulation")

    def extra_trials(key: tuple[str, int], runs: np.ndarray) -> float:
        own, true = (Curve.mean([draws[run][name][0] for run in runs]) for name in (key, ("true", 0)))
        return own.trials_at(EFFICACY) - true.trials_at(EFFICACY)

    rows = [
        (
            f"`{model}`",
            f"{size:,}",
            f"{extra_trials((model, size), np.arange(len(draws))):.3f}",
            f"{np.nanstd([extra_trials((model, size), runs) for runs in resamples(len(draws))]):.3f}",
            f"{np.mean([draw[model, size][1] for draw in draws]):.2%}",
        )
        for model, sizes in SIZES.items()
        for size in sizes
    ]
    early = f"Stopped while the true ρ > {TOO_EARLY}, at δ = {DELTA}"
    return markdown(("Model", "Subjects", f"Extra trials at {EFFICACY:.0%} efficacy", "Standard error", early), rows)


def one_draw(seed: int) -> dict[tuple[str, int], tuple[Curve, float]]:
    world = PaperWorld(seed)
    everyone, shares = world.population()
    policies = {("true", 0): SearchPolicy(world.true_model(), "exact").fit(everyone)}
    for model, sizes in SIZES.items():
        for size in sizes:
            policy = SearchPolicy(model, "exact", allow_unobserved=model != "latent", random_state=seed)
            policies[model, size] = policy.fit(world.log(size, seed))
    sweeps = {key: sweep(policy, everyone) for key, policy in policies.items()}
    return {
        key: (Curve.of(replays, shares), stopped_too_early(replays[DELTAS.index(DELTA)], everyone, shares))
        for key, replays in sweeps.items()
    }


def stopped_too_early(replayed: Replay, everyone: Cohort, shares: Floats) -> float:
    """The true ρ at a stop is the miss rate of all who stop with those covariates and results."""
    seen = np.where(replayed.choices >= 0, np.take_along_axis(everyone.outcomes, replayed.choices, axis=1), -1)
    stop = distinct_rows(everyone.categories, replayed.choices, seen)[1]
    mass = np.bincount(stop, shares)
    return float(mass[np.bincount(stop, shares * replayed.missed) > TOO_EARLY * mass].sum())
