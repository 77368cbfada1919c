"""Simulated measurements of several shapes, and the public tables."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import trynext
from trynext.data.cohort import Cohort
from trynext.numerics.arrays import Floats

_TREATMENTS, _KINDS = 8, 4


def table_of(values: Floats, **covariates: np.ndarray) -> Cohort:
    columns = {f"t{place:02}": column for place, column in enumerate(values.T)}
    return trynext.read(pl.DataFrame(columns | covariates), continuous=True, covariates=list(covariates))


def _responders(n: int, random: np.random.Generator) -> tuple[Floats, Floats, dict[str, np.ndarray]]:
    """Each subject's level and response to each treatment, by a hidden kind at which age and site hint."""
    responses = random.normal(0, 1, (_KINDS, _TREATMENTS)) + random.normal(0, 0.3, _TREATMENTS)
    age, site = random.uniform(20, 90, n).round(), random.choice(6, n, p=[0.5, 0.25, 0.15, 0.07, 0.02, 0.01])
    odds = np.outer((age - 55) / 20, random.normal(0, 0.5, _KINDS)) + random.normal(0, 0.5, (6, _KINDS))[site]
    kind = (odds + random.gumbel(size=odds.shape)).argmax(axis=1)
    level = random.normal(0, 1, n) - (age - 55) / 40
    return level[:, None], responses[kind], {"age": age, "site": np.array(list("abcdef"))[site]}


def heavy_tails(n: int, random: np.random.Generator) -> Cohort:
    level, response, covariates = _responders(n, random)
    return table_of(level + response + 0.4 * random.standard_t(2.5, response.shape), **covariates)


def skewed(n: int, random: np.random.Generator) -> Cohort:
    level, response, covariates = _responders(n, random)
    return table_of(np.exp(0.5 * (level + response + random.normal(0, 0.5, response.shape))), **covariates)


def scores(n: int, random: np.random.Generator) -> Cohort:
    level, response, covariates = _responders(n, random)
    values = 5 + 1.7 * (level + response + random.normal(0, 0.5, response.shape))
    return table_of(values.round().clip(0, 10), **covariates)


def rare_responses(n: int, random: np.random.Generator) -> Cohort:
    """A treatment either works or does nothing, and the kind only shifts the odds."""
    level, response, covariates = _responders(n, random)
    works = random.logistic(size=response.shape) < 2 * response - 2
    return table_of(level + 3 * works + random.normal(0, 0.3, response.shape), **covariates)


def no_change(n: int, random: np.random.Generator) -> Cohort:
    """A change from before, which is exactly 0 where a treatment does nothing. One treatment never does anything."""
    level, response, covariates = _responders(n, random)
    acts = random.logistic(size=response.shape) < 2 * response + np.r_[-np.inf, np.zeros(_TREATMENTS - 1)]
    return table_of(acts * (level + response + random.normal(0, 0.5, response.shape)) + 0.0, **covariates)


def clinic(n: int, random: np.random.Generator) -> Cohort:
    return trynext.ClinicWorld().panel(n, int(random.integers(2**31)))


# Each world with its ε.
WORLDS: dict[str, tuple[Callable[[int, np.random.Generator], Cohort], float]] = {
    "clinic": (clinic, 5),
    "heavy tails": (heavy_tails, 0.5),
    "skewed": (skewed, 0.3),
    "scores 0 to 10": (scores, 0),
    "rare responses": (rare_responses, 0.5),
    "many changes of 0": (no_change, 0),
}


def solvers(data: Path, features: bool) -> Cohort:
    path = data / "solvers" / "runtimes.csv"
    covariates = [name for name in pl.read_csv(path, n_rows=0).columns[1:] if features and not name.endswith("-n1")]
    return trynext.read(path, treatments="h*-n1", covariates=covariates, continuous=True, lower_is_better=True)


def oboe(data: Path) -> Cohort:
    """Errors in points, with the run times as costs."""
    errors, seconds = (
        trynext.read(data / "oboe" / f"{name}.csv.gz", subject="openml_id", continuous=True, lower_is_better=True)
        for name in ("error", "runtime")
    )
    assert errors.measurements is not None and np.array_equal(errors.subjects, seconds.subjects)
    return replace(errors, measurements=100 * errors.measurements, costs=seconds.measurements)
