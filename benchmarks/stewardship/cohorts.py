"""Real susceptibility results, each split once into a training part and a held-out part."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import trynext
from benchmarks.hostile.species import COMMONLY_TESTED, read_ncbi
from benchmarks.quality.cohorts import ECOLI_COVARIATES
from trynext import Cohort
from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Ints, distinct_rows

TRAINING_SHARE = 0.63
ECOLI_BROAD = ("Ceftriaxone", "Ciprofloxacin", "Levofloxacin", "Piperacillin/Tazobactam")
ECOLI_NARROW = ("Ampicillin", "Cefazolin", "Gentamicin", "Nitrofurantoin", "Trimethoprim/Sulfamethoxazole")
SPECIES_BROAD = ("ciprofloxacin", "meropenem")
SPECIES_OTHERS = (
    "amikacin",
    "ampicillin",
    "ceftriaxone",
    "gentamicin",
    "tetracycline",
    "trimethoprim-sulfamethoxazole",
)
COMMON_SPECIES = 200


class Study(NamedTuple):
    """A fixed list is chosen for each value of the covariates in `lists_by`."""

    training: Cohort
    held_out: Cohort
    reserved: tuple[str, ...]
    lists_by: tuple[str, ...]

    def categories(self) -> tuple[Ints, Ints]:
        """Those of the training subjects and of the held-out ones."""
        places = [self.training.schema.covariates.index(name) for name in self.lists_by]
        values = np.vstack([np.hstack([part.categories, part.numbers]) for part in (self.training, self.held_out)])
        codes = distinct_rows(values[:, places].astype(np.int64))[1]
        return codes[: len(self.training)], codes[len(self.training) :]


def six_drugs(data: Path, seed: int) -> Study:
    cohort = trynext.read(data / "ncbi/six_drugs.csv", covariates=["genus"])
    return Study(*_split(cohort, seed), ("meropenem",), ("genus",))


def ecoli(data: Path, seed: int) -> Study:
    options = {"treatments": ECOLI_BROAD + ECOLI_NARROW, "levels": [2, 1], "group": "anon_id"}
    cohort = trynext.read(data / "armd/ecoli.csv", covariates=ECOLI_COVARIATES, **options)
    return Study(*_split(cohort, seed), ECOLI_BROAD, ("prior_antibiotic", "hosp_ward_IP"))


def species(data: Path, seed: int) -> Study:
    """A species' panel is what most of its isolates were tested for. Only isolates with the whole panel are kept."""
    cohort = read_ncbi(data)
    drugs = sorted(map(cohort.schema.treatment_index, SPECIES_BROAD + SPECIES_OTHERS))
    outcomes, kept = cohort.outcomes[:, drugs], np.zeros(len(cohort), bool)
    for code in np.unique(cohort.categories[cohort.categories >= 0]):
        rows = np.flatnonzero(cohort.categories[:, 0] == code)
        panel = (outcomes[rows] != UNTRIED).mean(axis=0) >= COMMONLY_TESTED
        whole = rows[(outcomes[rows][:, panel] != UNTRIED).all(axis=1)]
        kept[whole] = len(whole) >= COMMON_SPECIES and panel.sum() >= len(drugs) / 2
        outcomes[np.ix_(rows, ~panel)] = UNTRIED
    schema = replace(cohort.schema, treatments=tuple(cohort.schema.treatments[place] for place in drugs))
    cohort = replace(cohort, schema=schema, outcomes=outcomes, steps=None).take(np.flatnonzero(kept))
    return Study(*_split(cohort, seed), SPECIES_BROAD, ("species",))


def filled(cohort: Cohort) -> Cohort:
    """A drug that is off a species' panel counts as not working."""
    return replace(cohort, outcomes=np.maximum(cohort.outcomes, 0))


def _split(cohort: Cohort, seed: int) -> tuple[Cohort, Cohort]:
    """A patient's cultures stay together."""
    trains = (np.random.default_rng(seed).random(cohort.groups.max() + 1) < TRAINING_SHARE)[cohort.groups]
    return cohort.take(np.flatnonzero(trains)), cohort.take(np.flatnonzero(~trains))


STUDIES = {"six_drugs": six_drugs, "ecoli": ecoli, "species": species}
