"""Means over draws or splits, with their standard errors."""

from collections.abc import Sequence

import polars as pl

TEST_SHARE = 0.3
# Splits of one cohort share subjects, so they agree more closely than new cohorts would. This is the correction of
# Nadeau and Bengio (2003): the size of the test set over that of the training set.
SPLIT_OVERLAP = TEST_SHARE / (1 - TEST_SHARE)


def error_factor(runs: int, overlap: float) -> float:
    """What turns the standard deviation across runs into the standard error of their mean."""
    return (1 / runs + overlap) ** 0.5


def means(runs: pl.DataFrame, measures: Sequence[str], overlap: float = 0) -> pl.DataFrame:
    """Average the rows that differ only in their seed and `measures`."""
    settings = [name for name in runs.columns if name not in ("seed", *measures)]
    count = runs["seed"].n_unique()
    summaries = []
    for name in measures:
        summaries += [pl.mean(name), (pl.std(name) * error_factor(count, overlap)).alias(f"{name}_se")]
    table = runs.group_by(settings, maintain_order=True).agg(*summaries, runs=pl.len())
    return table.select(pl.exclude("data"), "data")
