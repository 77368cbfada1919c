"""From a folder of MIMIC's tables to a panel and a log, counting who is left out at each step."""

import os
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from trynext.messages.display import counted, text_table
from trynext.messages.errors import InputError, listed, unknown
from trynext.studies.mimic.covariates import COVARIATES, MIMIC_III, admissions, release_of, with_diagnoses
from trynext.studies.mimic.cultures import (
    SUBJECT,
    choose_drugs,
    choose_organisms,
    first_complete_isolates,
    read_cultures,
)
from trynext.studies.mimic.given import INPUT_EVENTS, PRESCRIPTIONS, antibiotics_given
from trynext.studies.mimic.result import STEP_HEADER, Exclusion, MimicCohort, step_rows
from trynext.studies.mimic.tables import Folder

_ABOUT = ("subject", "patient", "hadm_id", *COVARIATES)


def build_cohort(
    folder: str | os.PathLike[str],
    *,
    organisms: Sequence[str] = (),
    drugs: Sequence[str] = (),
    source: str | None = None,
    exclude_other_antibiotics: bool = False,
) -> MimicCohort:
    """The paper's antibiotics cohort, by default with its four organisms and six drugs.

    `source` says where the drugs given are read: "inputevents" (the default in MIMIC-III) or "prescriptions" (the
    default in MIMIC-IV). `exclude_other_antibiotics` drops the admissions in which any other antibacterial was given.
    """
    if source not in (None, INPUT_EVENTS, PRESCRIPTIONS):
        raise unknown("source", source, (INPUT_EVENTS, PRESCRIPTIONS))
    tables = Folder(Path(folder))
    release = release_of(tables)
    source = source or (INPUT_EVENTS if release == MIMIC_III else PRESCRIPTIONS)
    admitted = admissions(tables, release)
    cultures = read_cultures(tables, release)
    organisms, drugs = choose_organisms(cultures, organisms), choose_drugs(cultures, drugs)
    if len(drugs) < 2:
        raise InputError(f"A search needs two drugs or more, and only {listed(drugs)} was chosen. Repeat --drug.")

    tally = _Tally()
    panel = with_diagnoses(_panel(cultures, admitted, organisms, drugs, tally), tables, release)
    given, not_systemic = antibiotics_given(tables, release, source, panel["hadm_id"], drugs)
    if exclude_other_antibiotics:
        others = given.filter(pl.col("treatment").is_null())
        panel = tally.require("Given another antibiotic", panel.join(others, on="hadm_id", how="anti"))
    panel = panel.sort(SUBJECT).select(pl.format("{}:{}", *SUBJECT).alias("subject"), *_ABOUT[1:], *drugs)
    trials = panel.unpivot(drugs, index=_ABOUT, variable_name="treatment", value_name="outcome")
    trials = tally.count("Given none of the drugs (in the panel only)", trials.join(given, on=["hadm_id", "treatment"]))

    tests = cultures.filter(pl.col("organism").is_in(organisms), pl.col("treatment").is_in(drugs))
    dropped = {
        "no_admission": tests["hadm_id"].null_count(),
        "not_final": tests.drop_nulls("hadm_id")["outcome"].null_count(),
    }
    warnings = _warnings(trials, source, drugs)
    return MimicCohort(
        panel, _log(trials), release, source, organisms, drugs, tally.steps, dropped, not_systemic, warnings
    )


class _Tally:
    """The number of subjects after each step."""

    def __init__(self) -> None:
        self.steps: list[Exclusion] = []

    def count(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        left = rows.select(SUBJECT).unique().height
        self.steps.append(Exclusion(name, self.steps[-1].left - left if self.steps else 0, left))
        return rows

    def require(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        if self.count(name, rows).is_empty():
            raise InputError(f"No subject is left.\n{text_table(STEP_HEADER, step_rows(self.steps))}")
        return rows


def _panel(
    cultures: pl.DataFrame, admitted: pl.DataFrame, organisms: Sequence[str], drugs: Sequence[str], tally: _Tally
) -> pl.DataFrame:
    rows = tally.require("With an organism named in a culture", cultures.drop_nulls("hadm_id"))
    rows = tally.require("Another organism", rows.filter(pl.col("organism").is_in(organisms)))
    rows = tally.require("Admission or age not on record", rows.join(admitted, on="hadm_id", how="semi"))
    rows = rows.filter(pl.col("treatment").is_in(drugs), pl.col("outcome").is_not_null())
    rows = tally.require("No final result for any of the drugs", rows)
    panel = tally.require("No isolate with a result for every drug", first_complete_isolates(rows, drugs))
    return panel.join(admitted, on="hadm_id")


def _log(trials: pl.DataFrame) -> pl.DataFrame:
    in_order = trials.sort(*SUBJECT, "start", "treatment", nulls_last=True)
    return in_order.select(*_ABOUT, pl.int_range(1, pl.len() + 1).over("subject").alias("step"), "treatment", "outcome")


def _warnings(trials: pl.DataFrame, source: str, drugs: Sequence[str]) -> tuple[str, ...]:
    if trials.is_empty():
        return (f"The log is empty: {source} records none of the drugs in these admissions.",)
    tied = trials.filter(pl.struct("subject", "start").is_duplicated())["subject"].n_unique()
    undated = trials.filter(pl.col("start").is_null())["subject"].n_unique()
    notes = [
        (tied, "drugs that share a start are in the order of their names"),
        (undated, "a drug has no start on record and comes last"),
    ]
    warnings = [f"For {counted(count, 'subject')}, {note}." for count, note in notes if count]
    if never := sorted(set(drugs) - set(trials["treatment"])):
        warnings.append(f"No subject was given {listed(never)}. A policy learnt from the log knows only the others.")
    return tuple(warnings)
