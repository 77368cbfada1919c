"""The experiments by number and name."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from trynext.errors import InputError, nearest
from trynext.studies.reproduce.claims import antibiotics as antibiotics_claims
from trynext.studies.reproduce.claims import examples as example_claims
from trynext.studies.reproduce.claims import sample_size as size_claims
from trynext.studies.reproduce.claims import sweeps as sweep_claims
from trynext.studies.reproduce.claims.evidence import Claim
from trynext.studies.reproduce.design import Design, Experiment, Tables
from trynext.studies.reproduce.experiments import antibiotics, bounds, examples, models, sample_size, trade_off


class Entry(NamedTuple):
    number: int
    name: str
    experiment: Experiment
    claims: Callable[[Tables, Design], Iterator[Claim]]


EXAMPLES = Entry(1, "examples", examples, example_claims.examples)
ANTIBIOTICS = Entry(6, "antibiotics", antibiotics, antibiotics_claims.antibiotics)
CATALOGUE = (
    EXAMPLES,
    Entry(2, "sample-size", sample_size, size_claims.sample_size),
    Entry(3, "trade-off", trade_off, sweep_claims.trade_off),
    Entry(4, "bounds", bounds, sweep_claims.bounds),
    Entry(5, "models", models, sweep_claims.models),
    ANTIBIOTICS,
)


def chosen(names: Sequence[str]) -> list[Entry]:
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
