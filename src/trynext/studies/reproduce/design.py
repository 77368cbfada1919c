"""The sizes of a run, and what every experiment offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from trynext.studies.reproduce.cohorts import Cohorts
from trynext.studies.reproduce.tasks import Task

# "" names the main table. Any other name becomes a suffix of the file's.
Tables = Mapping[str, pl.DataFrame]


@dataclass(frozen=True)
class Size:
    draws: int
    training_sizes: tuple[int, ...]
    test_subjects: int
    sweep_subjects: int
    sweep_values: int
    splits: int
    split_values: int


PAPER = Size(
    draws=71,
    training_sizes=(50, 150, 500, 2_000, 6_000, 20_000, 75_000),
    test_subjects=3_000,
    sweep_subjects=15_000,
    sweep_values=40,
    splits=5,
    split_values=10,
)
QUICK = Size(
    draws=3,
    training_sizes=(50, 300, 1_500),
    test_subjects=1_000,
    sweep_subjects=1_500,
    sweep_values=6,
    splits=2,
    split_values=3,
)


@dataclass(frozen=True)
class Design:
    """`cohorts` are the data of the antibiotics experiment, if it is run."""

    size: Size
    seed: int
    cohorts: Cohorts | None = None

    def seeds(self, count: int) -> list[int]:
        """A seed for each draw or split. Two runs with different seeds share none."""
        return np.random.SeedSequence(self.seed).generate_state(count).tolist()


class Experiment(Protocol):
    """The shape of a module in `experiments`."""

    def tasks(self, design: Design) -> list[Task]: ...

    def tables(self, runs: pl.DataFrame, design: Design) -> Tables:
        """`runs` holds the rows that the tasks returned, in the order of the tasks."""

    def figure(self, tables: Tables) -> Figure: ...
