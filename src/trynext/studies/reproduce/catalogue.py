"""The experiments by number and name."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import polars as pl
from matplotlib.figure import Figure

from trynext.messages.errors import InputError, nearest
from trynext.studies.reproduce.claims import antibiotics as antibiotics_claims
from trynext.studies.reproduce.claims import examples as example_claims
from trynext.studies.reproduce.claims import sample_size as size_claims
from trynext.studies.reproduce.claims import sweeps as sweep_claims
from trynext.studies.reproduce.claims.judging import Claim
from trynext.studies.reproduce.design import Design, Tables
from trynext.studies.reproduce.experiments import antibiotics, examples, sample_size, sweeps
from trynext.studies.reproduce.tasks import Task


class Experiment(NamedTuple):
    """`tables` is given the rows that the tasks returned, in the order of the tasks."""

    number: int
    name: str
    tasks: Callable[[Design], list[Task]]
    tables: Callable[[pl.DataFrame, Design], Tables]
    figure: Callable[[Tables], Figure]
    claims: Callable[[Tables, Design], Iterator[Claim]]


EXAMPLES = Experiment(1, "examples", examples.tasks, examples.tables, examples.figure, example_claims.examples)
ANTIBIOTICS = Experiment(
    6, "antibiotics", antibiotics.tasks, antibiotics.tables, antibiotics.figure, antibiotics_claims.antibiotics
)
CATALOGUE = (
    EXAMPLES,
    Experiment(2, "sample-size", sample_size.tasks, sample_size.tables, sample_size.figure, size_claims.sample_size),
    Experiment(3, "trade-off", sweeps.tasks, sweeps.trade_off_tables, sweeps.trade_off_figure, sweep_claims.trade_off),
    Experiment(4, "bounds", sweeps.tasks, sweeps.bounds_tables, sweeps.bounds_figure, sweep_claims.bounds),
    Experiment(5, "models", sweeps.models_tasks, sweeps.models_tables, sweeps.models_figure, sweep_claims.models),
    ANTIBIOTICS,
)


def chosen(names: Sequence[str]) -> list[Experiment]:
    """The experiments with these names or numbers, in the paper's order. No names means all."""
    entries = {key: entry for entry in CATALOGUE for key in (str(entry.number), entry.name)}
    wanted = []
    for name in names:
        if (entry := entries.get(name.strip().casefold().replace("_", "-"))) is None:
            advice = nearest(name, [entry.name for entry in CATALOGUE])
            raise InputError(
                f"Unknown experiment {name!r}. {advice} Their numbers, 1 to {len(CATALOGUE)}, will do too."
            )
        wanted.append(entry)
    return [entry for entry in CATALOGUE if entry in wanted or not names]
