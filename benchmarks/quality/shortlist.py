"""What planning over a shortlist costs, against `exact`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import trynext
from benchmarks.tables import markdown
from trynext.data.cohort import Cohort
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Histories
from trynext.planning.exact import ExactPlan
from trynext.planning.plan import STOP
from trynext.planning.search import StopRule
from trynext.planning.shortlist.plan import SHORTLIST_STATES
from trynext.planning.shortlist.shortlist import Shortlist, size_within
from trynext.planning.totals import COST, results_of
from trynext.policy.search_policy import advisor_of
from trynext.runtime.parallel import run_all

DELTAS = (0.02, 0.05, 0.2)
_SUBJECTS, _PATHS = 16, 100
# Treatments and levels.
_WORLDS = ((8, 3), (12, 3), (9, 4), (5, 10), (16, 2))


def table(data: Path | None, seeds: range, jobs: int) -> str:
    names = [*(f"Simulated, k = {treatments}, {levels} levels" for treatments, levels in _WORLDS), "Solvers"]
    names = names[: len(_WORLDS) + bool(data)]
    tasks = [(place, seed) for place in range(len(names)) for seed in seeds]
    found = np.reshape(run_all(partial(_costs, data), tasks, jobs=jobs, label="Shortlists"), (len(names), -1, 3, 3))
    extra = found[..., 1:].sum(axis=1) / found[..., :1].sum(axis=1)
    rows = [[name, *(f"{worst:.2%}" for worst in own.max(axis=0))] for name, own in zip(names, extra, strict=True)]
    return markdown(["Cohort", "`lookahead`'s shortlist", "`greedy`"], rows)


def _cohort(data: Path | None, place: int, seed: int) -> Cohort:
    if place < len(_WORLDS):
        return trynext.TraitWorld(seed, *_WORLDS[place], numeric=3).log(1000, seed)
    assert data is not None
    columns = (data / "solvers/runtimes.csv").read_text().partition("\n")[0].split(",")
    options = {"treatments": columns[17:], "covariates": columns[1:17], "cuts": [10, 60, 600], "lower_is_better": True}
    return trynext.read(data / "solvers/runtimes.csv", **options)


def _costs(data: Path | None, task: tuple[int, int]) -> np.ndarray:
    """For each δ, the least expected trials and what each planner adds to them, summed over some subjects."""
    cohort, random = _cohort(data, *task), np.random.default_rng(task)
    advisor, costs = advisor_of(trynext.SearchPolicy(random_state=task[1]).fit(cohort)), np.zeros((len(DELTAS), 3))
    for row in random.choice(len(cohort), _SUBJECTS, replace=False):
        search = advisor.fitted.plan(advisor.settings, cohort.profile(row)).search
        assert isinstance(search.belief, Mixture)
        outcomes = search.belief.draws(search.start[None], _PATHS, random)[0]
        for own, delta in zip(costs, DELTAS, strict=True):
            exact = ExactPlan(replace(search, rule=StopRule(delta)))
            sizes = size_within(search, SHORTLIST_STATES), 1
            shortlists = (Shortlist(search, [exact.search.rule.limit], [size]) for size in sizes)
            own += (
                exact.remaining(search.start, search.cap).cost,
                *(_regret(exact, one.follow([search.belief], [outcomes]).choices[0], outcomes) for one in shortlists),
            )
    return costs


def _regret(exact: ExactPlan, choices: np.ndarray, outcomes: Histories) -> float:
    """What each choice adds to the least expected cost, summed along each path. Its mean is the plan's extra cost."""
    search, histories, total = exact.search, np.full_like(outcomes, -1), 0.0
    for chosen in choices.T.astype(np.int64):
        rows = np.flatnonzero(chosen != STOP)
        if len(rows):
            own = histories[rows]
            results = results_of(search, own, chosen[rows], search.look(own).forecast, search.open_levels)
            tried = results.followed_by(exact.totals_from(results.after, search.cap).totals)
            total += max((tried - exact.totals_from(own, search.cap).totals)[:, COST].sum(), 0)
            histories[rows, chosen[rows]] = outcomes[rows, chosen[rows]]
    return total / len(outcomes)
