"""Do the 95% intervals of `next`, `evaluate` and `compare` cover the truth on such cohorts?"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import trynext
from benchmarks.hostile.populations import Population, drawn, guideline, populations
from benchmarks.tables import markdown
from trynext import Cohort, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.numerics.arrays import distinct_rows, members
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.practices import cultured_again, under_a_guideline, with_a_reserve

SUBJECTS, KINDS_ASKED, FEWEST_FOR_A_TRUTH = 1500, 4, 100
# From a sample, the guideline's order and a seed to the data that are recorded.
Practice = Callable[[Cohort, np.ndarray, int], Cohort]


def _guideline(sample: Cohort, order: np.ndarray, seed: int, off: float) -> Cohort:
    return under_a_guideline(sample, order, seed, off)


def _reserve(sample: Cohort, order: np.ndarray, seed: int) -> Cohort:
    return with_a_reserve(sample, order[-1], order[: 1 + seed // 2 % 2], seed)


def _repeats(sample: Cohort, order: np.ndarray, seed: int) -> Cohort:
    return cultured_again(sample, 3, seed, same=1 - 0.25 * (seed // 2 % 2))


def _repeats_under_a_guideline(sample: Cohort, order: np.ndarray, seed: int) -> Cohort:
    return under_a_guideline(_repeats(sample, order, seed), order, seed, 0.1)


PRACTICES: dict[str, Practice] = {
    **{f"Guideline, {off:.0%} off it": partial(_guideline, off=off) for off in (0, 0.02, 0.1)},
    "A reserve drug, tested only after resistance": _reserve,
    "Three cultures a patient": _repeats,
    "Three cultures a patient, guideline with 10% off it": _repeats_under_a_guideline,
}


def one_run(run: tuple[Population, Practice, int]) -> list[list[bool]]:
    """Whether each interval covers, for `next`, `evaluate` and `compare`."""
    source, practice, seed = run
    population = source(seed)
    order = guideline(population, seed)
    data, fresh = (practice(drawn(population, SUBJECTS, own), order, own) for own in (seed, seed + 10**6))
    policy = SearchPolicy(random_state=seed).fit(data)
    # A policy from elsewhere goes where the guideline never did.
    foreign = SearchPolicy("smoothed").fit(drawn(population, 300, seed))
    evaluated = [_covers(trynext.evaluate(one, fresh, jobs=1), one, population) for one in (policy, foreign)]
    comparison = trynext.compare(data, policy, models=[], planners=[], deltas=[])
    ranked = next(row for row in comparison.baselines if row.planner == "ranked" and row.max_trials is None)
    compared = [_covers(comparison.policy, policy, population)]
    compared.append(_covers(ranked, policy.with_settings(planner="ranked"), population))
    return [
        list(_advice_covers(policy, population, order[0])),
        *(np.ravel(one).tolist() for one in (evaluated, compared)),
    ]


def _covers(found: object, policy: SearchPolicy, population: Cohort) -> list[bool]:
    (played,) = replay([policy], population)
    truths = {"trials": played.trials.mean(), "efficacy": 1 - played.missed.mean()}
    return [
        getattr(found, name).low - 1e-9 <= truth <= getattr(found, name).high + 1e-9 for name, truth in truths.items()
    ]


def _advice_covers(policy: SearchPolicy, population: Cohort, first: int) -> Iterator[bool]:
    """Each treatment's chance of the best level, at the start and after the first line failed, for common subjects."""
    schema = population.schema
    top, worst = schema.scale.levels[-1], schema.scale.levels[0]
    for rows in sorted(members(distinct_rows(population.categories)[1]), key=len)[-KINDS_ASKED:]:
        given, failed = schema.given(population.profile(rows[0])), rows[population.outcomes[rows, first] == 0]
        for tried, alike in (({}, rows), ({schema.treatments[first]: worst}, failed)):
            if len(alike) >= FEWEST_FOR_A_TRUTH:
                rates = (population.outcomes[alike] == len(schema.scale.levels) - 1).mean(axis=0)
                for name, levels in policy.next(given, tried).intervals.outcomes.items():
                    # Figures are shown to a tenth of a point at best.
                    yield levels[top].low - 1e-3 <= rates[schema.treatment_index(name)] <= levels[top].high + 1e-3


def table(data: Path | None, seeds: range, jobs: int) -> str:
    """The seeds take the populations in turn."""
    sources = list(populations(data).values())
    rows = []
    for name, practice in PRACTICES.items():
        runs = [(sources[seed // 4 % len(sources)], practice, seed) for seed in seeds]
        results = run_all(one_run, runs, jobs=jobs, label=name)
        covered = [np.concatenate(part) for part in zip(*results, strict=True)]
        rows.append((name, *(f"{part.mean():.1%} of {len(part):,}" for part in covered)))
    return markdown(("Data", "`next`", "`evaluate`", "`compare`"), rows)
