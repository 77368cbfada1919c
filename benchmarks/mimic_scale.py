"""Peak memory and time of `trynext mimic` on generated tables with about the row counts of the full releases.

    python benchmarks/mimic_scale.py [--scale 0.01]

The tables are invented, and are written to a temporary folder, which needs about 9 GB at full size. They have the
releases' columns that `mimic` reads, and filler columns that bring each row to about its real width.
"""

import argparse
import gzip
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from trynext.messages.display import text_table
from trynext.studies.mimic.cultures import DRUGS, ORGANISMS

BLOCK = 480_000  # rows written at a time; a whole number of isolates
TESTED = (*DRUGS, "AMPICILLIN", "CEFAZOLIN", "CEFTRIAXONE", "CIPROFLOXACIN", "NITROFURANTOIN", "TRIMETHOPRIM/SULFA")
GROWN = (*ORGANISMS, *(f"OTHER ORGANISM {number}" for number in range(4)))
ANTIBIOTICS = ("CefePIME", "Meropenem", "Piperacillin-Tazobactam", "Tobramycin Sulfate", "Gentamicin", "Vancomycin")
# About one order in twenty is for an antibiotic, among thousands of other names.
ORDERED = (*ANTIBIOTICS * 40, *(f"Other medicine {number}" for number in range(4760)))


class Size(NamedTuple):
    rows: int
    bytes_a_row: int


RELEASES = {
    "MIMIC-III": {
        "PATIENTS": Size(46_520, 60),
        "ADMISSIONS": Size(58_976, 215),
        "DIAGNOSES_ICD": Size(651_047, 30),
        "MICROBIOLOGYEVENTS": Size(631_726, 115),
        "PRESCRIPTIONS": Size(4_156_450, 185),
        "INPUTEVENTS_MV": Size(3_618_991, 270),
        "D_ITEMS": Size(12_487, 75),
    },
    "MIMIC-IV": {
        "patients": Size(364_627, 35),
        "admissions": Size(546_028, 175),
        "diagnoses_icd": Size(6_364_488, 30),
        "microbiologyevents": Size(3_988_224, 230),
        "prescriptions": Size(20_292_611, 175),
        "inputevents": Size(10_953_713, 265),
        "d_items": Size(5_000, 95),
    },
}


class Tables:
    """Each method makes the rows with these numbers of the table of its name."""

    def __init__(self, release: str, patients: int, admissions: int) -> None:
        self.third, self.patient_count, self.admission_count = release == "MIMIC-III", patients, admissions
        self.random = np.random.default_rng(0)

    def pick(self, values, count):
        return pl.Series(values).gather(self.random.integers(len(values), size=count))

    def admission(self, count):
        """Some admissions have far more rows than others, in every table alike, as long stays do."""
        return (self.random.random(count) ** 2 * self.admission_count).astype(np.int64)

    def times(self, hours):
        return pl.Series(np.datetime64("2150-01-01", "ms") + hours.astype("timedelta64[h]"))

    def patients(self, rows):
        age = self.random.integers(92, size=len(rows))
        if self.third:
            return {"subject_id": rows, "dob": self.times(-8766 * np.where(age > 89, 300, age))}
        return {"subject_id": rows, "anchor_age": age, "anchor_year": np.full(len(rows), 2150)}

    def admissions(self, rows):
        return {"subject_id": rows % self.patient_count, "hadm_id": rows, "admittime": self.times(rows % 9000)}

    def diagnoses_icd(self, rows):
        codes = self.pick([f"{code:04}" for code in range(10, 10_000)], len(rows))
        coded = {"icd9_code": codes} if self.third else {"icd_code": codes, "icd_version": np.full(len(rows), 9)}
        return {"hadm_id": self.admission(len(rows)), **coded}

    def microbiologyevents(self, rows):
        """Half of the rows are susceptibility tests, twelve to an isolate, and all have an admission."""
        isolate = (rows - rows[0]) // len(TESTED)
        count = isolate[-1] + 1
        taken = self.times(self.random.integers(9000, size=count)[isolate])
        return {
            "hadm_id": self.admission(count)[isolate],
            "chartdate": taken,
            "charttime": taken,
            "spec_itemid" if self.third else "micro_specimen_id": rows // len(TESTED),
            "isolate_num": np.ones(len(rows), np.int64),
            "org_name": self.pick([*GROWN, *[None] * len(GROWN)], count).gather(isolate),
            "ab_name": pl.Series(TESTED).gather(rows % len(TESTED)),
            "interpretation": self.pick(list("SSSSSSRRI"), len(rows)),
        }

    def prescriptions(self, rows):
        return {
            "hadm_id": self.admission(len(rows)),
            "startdate" if self.third else "starttime": self.times(self.random.integers(9000, size=len(rows))),
            "drug": self.pick(ORDERED, len(rows)),
            "route": self.pick(["IV", "IV", "PO", "PO/NG", "SC", "TP"], len(rows)),
        }

    def inputevents(self, rows):
        return {
            "hadm_id": self.admission(len(rows)),
            "starttime": self.times(self.random.integers(9000, size=len(rows))),
            "itemid": self.random.integers(len(ORDERED), size=len(rows)),
            "cancelreason": self.pick([0] * 9 + [2], len(rows)),
            "statusdescription": self.pick(["FinishedRunning"] * 4 + ["Rewritten"], len(rows)),
        }

    inputevents_mv = inputevents

    def d_items(self, rows):
        return {"itemid": rows, "label": pl.Series(ORDERED).gather(rows % len(ORDERED))}


def write_table(path: Path, make: Callable, size: Size) -> None:
    with path.open("wb") as stream:
        for first in range(0, size.rows, BLOCK):
            rows = np.arange(first, min(first + BLOCK, size.rows))
            frame = pl.DataFrame(make(rows))
            if first == 0:
                sample = frame.head(1000)
                width = len(sample.write_csv(include_header=False)) // sample.height
                fillers = max(size.bytes_a_row - width, 0) // 14
            filler = pl.format("filler {}", pl.int_range(pl.len()) * 7919 % 1000 + 100_000)
            frame = frame.with_columns(filler.alias(f"filler_{number}") for number in range(fillers))
            frame.write_csv(stream, include_header=first == 0, datetime_format="%Y-%m-%d %H:%M:%S")


def generate(release: str, folder: Path, scale: float) -> None:
    sizes = {
        name: size if name.lower() == "d_items" else size._replace(rows=max(int(size.rows * scale), 100))
        for name, size in RELEASES[release].items()
    }
    patients, admissions = (size.rows for size in list(sizes.values())[:2])
    tables = Tables(release, patients, admissions)
    for name, size in sizes.items():
        write_table(folder / f"{name}.csv", getattr(tables, name.lower()), size)


def pack(folder: Path) -> None:
    for path in list(folder.glob("*.csv")):
        with path.open("rb") as plain, gzip.open(f"{path}.gz", "wb", compresslevel=1) as packed:
            shutil.copyfileobj(plain, packed, 1 << 22)
        path.unlink()


def measure(folder: Path, source: str, output: Path) -> tuple[str, str, str]:
    """The panel's subjects, the seconds and the peak resident memory of one run in a process of its own."""
    command = [sys.executable, "-m", "trynext", "mimic", folder, "-o", output, "--source", source, "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        printed, complaint = run.stdout.read(), run.stderr.read()
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        sys.exit(complaint.decode())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return f"{json.loads(printed)['subjects']:,}", f"{time.perf_counter() - started:.1f}", f"{peak / 1e9:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=float, default=1, help="the share of the full releases' rows")
    scale = parser.parse_args().scale
    rows = []
    for release in RELEASES:
        with tempfile.TemporaryDirectory() as tables, tempfile.TemporaryDirectory() as output:
            folder = Path(tables)
            # A child's peak memory starts from its parent's, so the tables are made in another process.
            with ProcessPoolExecutor(1, get_context("spawn")) as elsewhere:
                elsewhere.submit(generate, release, folder, scale).result()
            size = f"{sum(path.stat().st_size for path in folder.iterdir()) / 1e9:.2f}"
            for form in ("plain", "gzipped"):
                if form == "gzipped":
                    pack(folder)
                for source in ("inputevents", "prescriptions"):
                    rows.append((release, size, form, source, *measure(folder, source, Path(output))))
    print(text_table(("Release", "CSV, GB", "Files", "Source", "Subjects", "Seconds", "Peak GB"), rows))


if __name__ == "__main__":
    main()
