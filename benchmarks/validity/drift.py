"""How often the stationarity check raises its alarm on simulated logs, with and without drift."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import trynext
from benchmarks.tables import markdown
from trynext import Cohort
from trynext.evaluation.checks.stationarity import stationarity
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.hospital import HospitalWorld
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.prescriber import prescribe
from trynext.studies.worlds.traits import TraitWorld

SUBJECTS = 2000
DRIFT = 0.15
STOPS_AT_BEST = (0, 0.9, 1)


def paper(seed: int, **habits: float) -> Cohort:
    return PaperWorld(seed).log(SUBJECTS, seed, **habits)


def traits(seed: int, **habits: float) -> Cohort:
    return TraitWorld(seed, categorical=2, numeric=2).log(SUBJECTS, seed, **habits)


def hospital(seed: int, **habits: float) -> Cohort:
    return HospitalWorld().log(SUBJECTS, seed, **habits)


def over_table(table: Cohort, seed: int, **habits: float) -> Cohort:
    drawn = table.take(np.random.default_rng(seed).integers(len(table), size=SUBJECTS))
    return prescribe(replace(drawn, groups=np.arange(SUBJECTS)), seed, **habits)


def verdict(source: Callable[..., Cohort], stop_at_best: float, drift: float, seed: int) -> str:
    return stationarity(source(seed, stop_at_best=stop_at_best, drift=drift)).verdict


def table(data: Path | None, seeds: range, jobs: int) -> str:
    """Each direction of drift gets a quarter as many logs as the stationary case."""
    sources: dict[str, Callable[..., Cohort]] = {"paper": paper, "traits, numeric": traits, "hospital": hospital}
    if data:
        isolates = trynext.read(data / "ncbi/six_drugs.csv", covariates=["genus"])
        sources["`six_drugs` (simulated log)"] = partial(over_table, isolates)
    rows = []
    for name, source in sources.items():
        for stop in STOPS_AT_BEST:
            steady, up, down = (
                np.array(run_all(partial(verdict, source, stop, drift), own, jobs=jobs, label="Drift"))
                for drift, own in ((0, seeds), (DRIFT, seeds[::4]), (-DRIFT, seeds[::4]))
            )
            powerless = np.isin(steady, ("untestable", "inconclusive"))
            events = steady == "drift", powerless, up == "drift", down == "drift", np.append(up, down) == "no sign"
            rows.append((name, f"{stop:.0%}", *(f"{event.mean():.1%}" for event in events)))
    header = ("World", "Stops on success", "False alarms", "Says it lacks power")
    note = "A chance cannot fall below 0, so where success is rare a drift of −15 points is in fact much smaller."
    return markdown((*header, "Flags +15 points", "Flags −15 points", "Drift passed as no sign"), rows) + f"\n\n{note}"
