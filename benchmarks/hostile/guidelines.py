"""Does a policy that learns from a guideline's log ever need more trials than the guideline?

δ is 0, so the policy too goes on until the best level, and can gain only by its order.
"""

from pathlib import Path

import numpy as np

from benchmarks.hostile.populations import Population, drawn, guideline, populations
from benchmarks.tables import markdown
from trynext import SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.practices import under_a_guideline

SHARES_OFF, SIZES = (0, 0.02, 0.1), (2000, 2000, 500, 500)


def one_run(run: tuple[Population, float, int]) -> list[float]:
    """The trials above the guideline's, with the rules of evidence and without."""
    source, off, seed = run
    population = source(seed)
    order = guideline(population, seed)
    log = under_a_guideline(drawn(population, SIZES[seed % len(SIZES)], seed), order, seed, off)
    policy = SearchPolicy(delta=0, random_state=seed).fit(log)
    followed = under_a_guideline(population, order, seed).results / len(population)
    played = replay([policy, policy.with_settings(allow_unobserved=True)], population)
    return [one.trials.mean() - followed for one in played]


def table(data: Path | None, seeds: range, jobs: int) -> str:
    cases = [(name, source, off) for name, source in populations(data).items() for off in SHARES_OFF]
    runs = [(source, off, seed) for _, source, off in cases for seed in seeds]
    results = np.reshape(run_all(one_run, runs, jobs=jobs, label="Guidelines"), (len(cases), len(seeds), 2))
    rows = [
        (name, f"{off:.0%}", *(f"{figure:+z.3f}" for extra in own.T for figure in (extra.max(), extra.mean())))
        for (name, _, off), own in zip(cases, results, strict=True)
    ]
    return markdown(("Data", "Off the guideline", "Worst", "Mean", "Worst, no rules", "Mean, no rules"), rows)
