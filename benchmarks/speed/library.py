"""Jobs that call the library, on simulated cohorts. Each loads the kernels before its clock starts."""

import copy
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import trynext
from benchmarks.speed.inputs import write_isolates
from benchmarks.speed.measure import Measured, median_run
from trynext import Cohort, InputError, SearchPolicy
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.traits import TraitWorld

_GIVEN = {"kind1": "a"}
_SIX_DRUGS = "cefepime,ceftazidime,gentamicin,meropenem,piperacillin-tazobactam,tobramycin"


def load_kernels() -> None:
    SearchPolicy(delta=0.01).fit(TraitWorld(0).log(50, 0)).next(_GIVEN)


def whole_job(model: str) -> Measured:
    log = PaperWorld(0, treatments=7).log(1000, 0)
    ((name, cells),) = log.schema.categorical.items()

    def work() -> None:
        policy = SearchPolicy(model, "exact", delta=0.4, bound="upper").fit(log)
        for cell in cells:
            policy.next({name: cell})

    work()
    return median_run(work, 21)


def first_advice(treatments: int, levels: int, planner: str, together: int = 1, seed: int = 0) -> Measured:
    """A copy of the policy has no plans yet, so every repeat solves afresh."""
    load_kernels()
    try:
        policy = SearchPolicy(planner=planner, together=together).fit(TraitWorld(seed, treatments, levels).log(2000, 0))
        copies, advice = [copy.deepcopy(policy) for _ in range(7)], []
        # Each way of planning has kernels of its own.
        policy.next(_GIVEN)
        del policy
        measured = median_run(lambda: advice.append(copies.pop().next(_GIVEN)), len(copies))
    except InputError:
        return Measured(math.nan, math.nan)
    chosen = f"chose `{advice[0].planner}`; " if planner == "auto" else ""
    return measured.noting(f"{chosen}{advice[0].expected_trials:.1f} trials expected")


def quota(data: Path, covariates: str) -> Measured:
    """What a quota adds to a fit."""
    load_kernels()
    with tempfile.TemporaryDirectory() as folder:
        write_isolates(path := Path(folder, "isolates.csv"), data)
        policy = SearchPolicy().fit(trynext.read(path, covariates=covariates, treatments=_SIX_DRUGS))
    return median_run(lambda: copy.deepcopy(policy).with_settings(quotas={"meropenem": 0.3}), 1)


def fit_paper(subjects: int) -> Measured:
    load_kernels()
    log = PaperWorld(0).log(subjects, 0)
    return median_run(lambda: SearchPolicy().fit(log), 5)


def fit_many_covariates() -> Measured:
    load_kernels()
    log = TraitWorld(0, treatments=20, traits=3, categorical=10, numeric=10).log(100_000, 0)
    return median_run(lambda: SearchPolicy().fit(log), 1).noting(f"{log.results:,} results")


def wide_panel(subjects: int, treatments: int, numeric: int, seed: int = 0) -> Cohort:
    """Up to ten covariates matter. The others are noisy mixtures of those, as an instance's many features are."""
    real = min(numeric, 10)
    panel = TraitWorld(seed, treatments, levels=2, categorical=0, numeric=real).panel(subjects, seed)
    random = np.random.default_rng([seed, 2])
    mixing = random.normal(size=(real, numeric - real)) * (random.random((real, numeric - real)) < 0.1)
    numbers = np.hstack([panel.numbers, panel.numbers @ mixing + random.normal(size=(subjects, numeric - real))])
    names = tuple(f"size{place}" for place in range(numeric))
    return replace(panel, schema=replace(panel.schema, numeric=names), numbers=numbers)


def fit_wide(treatments: int, numeric: int) -> Measured:
    load_kernels()
    panel = wide_panel(400, treatments, numeric)
    return median_run(lambda: SearchPolicy().fit(panel), 3)


def advise_wide(treatments: int, numeric: int) -> Measured:
    load_kernels()
    panel = wide_panel(421, treatments, numeric)
    policy = SearchPolicy().fit(panel.take(np.arange(400)))
    new = [panel.schema.given(panel.profile(row)) for row in range(400, len(panel))]
    return median_run(lambda: policy.next(new.pop()), len(new))


def evaluate_many(numeric: int) -> Measured:
    """With numeric covariates all subjects differ, and without them they are of three kinds."""
    load_kernels()
    world = TraitWorld(0, treatments=8, categorical=int(not numeric), numeric=numeric)
    policy, held_out = SearchPolicy().fit(world.log(2000, 0)), world.panel(10_000, 1)
    copies = [copy.deepcopy(policy) for _ in range(3)]
    return median_run(lambda: trynext.evaluate(copies.pop(), held_out), len(copies))
