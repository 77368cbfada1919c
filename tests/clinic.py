"""Simulated measurements, and one fit on them that several tests share."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

import trynext

CLINIC = trynext.ClinicWorld()
PATIENT = {"kidney_disease": "no", "age": 60}


@cache
def priced_policy():
    return trynext.SearchPolicy(delta=0.2, epsilon=5).fit(CLINIC.log(250, 0))


def table_of(values, costs=None, **options):
    cohort = trynext.read(
        pl.DataFrame(values, list("abcdef")[: values.shape[1]], orient="row").fill_nan(None), continuous=True, **options
    )
    return cohort if costs is None else replace(cohort, costs=costs(cohort.measurements))


@cache
def normal_policy():
    """Independent normal outcomes with the means 0, 0.5 and 1."""
    return trynext.SearchPolicy().fit(table_of(np.random.default_rng(0).normal([0, 0.5, 1], 1, (1500, 3))))


def asked(policy, cohort, row):
    """The results and the last advice of asking `next` until it says stop."""
    schema, tried = cohort.schema, {}
    given = schema.given(cohort.profile(row))
    while (advice := policy.next(given, tried)).action == "try":
        tried[advice.treatment] = cohort.measurements[row, schema.treatments.index(advice.treatment)]
    return tried, advice
