"""The files that the timed commands read."""

import zipfile
from pathlib import Path

import numpy as np
import polars as pl

from trynext import HospitalWorld, TraitWorld


def write_log(path: Path, rows: int) -> str:
    """At least this many rows, of whole subjects and in no order. Returns the covariates."""
    world = TraitWorld(0, treatments=8, categorical=4)
    results_each = world.log(20_000, 0).results / 20_000
    table = world.log(int(1.01 * rows / results_each), 0).to_frame("long")
    assert len(table) >= rows
    table.sample(fraction=1, shuffle=True, seed=0).write_csv(path)
    return ",".join(world.schema.covariates)


def write_hospital(path: Path, subjects: int, complete: bool) -> None:
    """The simulated hospital's log, or other subjects' complete table, with ages in whole years that change nothing."""
    world = HospitalWorld()
    table = world.panel(subjects, 1).to_frame("wide") if complete else world.log(subjects, 0).to_frame("long")
    subject = table["subject"].rank("dense").to_numpy() - 1
    table.with_columns(age=np.random.default_rng(0).integers(18, 96, subjects)[subject]).write_csv(path)


def write_cases(path: Path, complete: Path) -> None:
    pl.read_csv(complete).select("subject", "organism", "ward", "age").write_csv(path)


def write_isolates(path: Path, data: Path) -> None:
    """`six_drugs.csv` with three simulated numbers, which change nothing."""
    table, random = pl.read_csv(data / "ncbi/six_drugs.csv"), np.random.default_rng(0)
    table.with_columns(
        age=random.integers(18, 96, len(table)),
        weight=random.normal(78, 16, len(table)).round(1),
        creatinine=random.lognormal(0, 0.5, len(table)).round(2),
    ).write_csv(path)


def write_species(path: Path, data: Path) -> None:
    """The whole NCBI compilation. The species is the first two words of the organism."""
    with zipfile.ZipFile(next((data / "ncbi").glob("*.tsv.zip"))) as archive:
        table = pl.read_csv(archive.read(archive.namelist()[0]), separator="\t", infer_schema=False, quote_char=None)
    species = pl.col("Organism").str.split(" ").list.head(2).list.join(" ")
    table.select(
        subject="BioSample", treatment="Antibiotic", outcome="Resistance phenotype", species=species
    ).write_csv(path)
