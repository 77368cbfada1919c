"""The log and the panel of the antibiotics experiment, and their splits by patient."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.options import ReadOptions, flag_of
from trynext.data.read import read_like
from trynext.data.reading.stages import read_cohort
from trynext.data.request import Request
from trynext.data.schema import UNTRIED
from trynext.data.sources.containers import open_source
from trynext.messages.display import counted
from trynext.messages.errors import InputError
from trynext.studies.mimic.covariates import COVARIATES
from trynext.studies.mimic.cultures import LEVELS
from trynext.studies.worlds.chance import generator
from trynext.studies.worlds.hospital import HospitalWorld, hospital
from trynext.studies.worlds.prescriber import prescribe

TEST_SHARE = 0.3
# Splits of one cohort share subjects, so they agree more closely than new cohorts would. This is the correction of
# Nadeau and Bengio (2003): the size of the test set over that of the training set.
SPLIT_OVERLAP = TEST_SHARE / (1 - TEST_SHARE)
_PAPER_SUBJECTS = 1362
# Fewer could leave the training or the test set empty.
_FEWEST_PATIENTS = 4
_FEW_PATIENTS = 100
_MIMIC_COLUMNS = ("subject", "patient", "hadm_id", *COVARIATES)
_MIMIC_FLAGS = {"covariates": COVARIATES, "group": "patient", "levels": LEVELS}
_LOG_COLUMNS = ("treatment", "outcome", "step")


class Split(NamedTuple):
    """A log to learn from, and the panel and the log of the other patients."""

    training: Cohort
    test: Cohort
    test_log: Cohort


@dataclass(frozen=True, eq=False)
class Cohorts:
    """An ordered log and a complete panel, whose `groups` number the patients alike. `simulated` names either."""

    log: Cohort
    panel: Cohort
    description: str
    simulated: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_small(self) -> bool:
        """Five splits of a few patients can agree by chance, and would give verdicts that mean nothing."""
        return min(_patients(self.log), _patients(self.panel)) < _FEW_PATIENTS

    def cautions(self) -> list[str]:
        cautions = list(self.warnings)
        if self.is_small:
            cautions.append(f"Experiment 6 has under {_FEW_PATIENTS} patients, so its claims get no verdicts.")
        if not self.panel.schema.covariates:
            cautions.append("Experiment 6 uses no covariates. Name them, such as the organism, with --covariates.")
        return cautions

    def split(self, seed: int) -> Split:
        random, logged, tested = generator(seed, "split"), self.log.groups, self.panel.groups
        kinds = np.intersect1d(logged, tested), np.setdiff1d(logged, tested), np.setdiff1d(tested, logged)
        held_out = np.concatenate([random.permutation(kind)[: round(TEST_SHARE * len(kind))] for kind in kinds])
        in_test = np.isin(logged, held_out)
        return Split(self.log.take(~in_test), self.panel.take(np.isin(tested, held_out)), self.log.take(in_test))

    def to_dict(self) -> dict[str, Any]:
        return {"description": self.description, "simulated": list(self.simulated), "subjects": len(self.panel)}


def load_cohorts(log: Path | None, panel: Path | None, flags: Mapping[str, Any], seed: int) -> Cohorts:
    """Read the files that are named, and simulate the rest."""
    if panel is None:
        if log is not None:
            raise InputError("--log needs --panel: policies are tested on subjects whose every outcome is known.")
        for name in given_flags(flags):
            raise InputError(f"{flag_of(name)} says how to read a table, so it needs --panel.")
        simulated = hospital(_PAPER_SUBJECTS, seed)
        description = f"Simulated cohort and prescriber: {_PAPER_SUBJECTS:,} isolates of an invented hospital"
        return Cohorts(simulated.log, simulated.panel, description, ("panel", "log"))

    whole = _read_panel(panel, flags, beside_log=log is not None)
    complete = whole.take((whole.outcomes != UNTRIED).all(axis=1))
    warnings = [f"{panel.name}: {warning}" for warning in whole.warnings]
    warnings += _left_out(len(whole) - len(complete), "with a gap in the panel")
    _require_patients(complete, f"with every outcome in {panel.name}")
    if log is None:
        prescribed = prescribe(complete, seed, **HospitalWorld.usual_habits)
        description = f"{counted(len(complete), 'subject')} of {panel.name}, with a simulated prescriber"
        return Cohorts(prescribed, complete, description, ("log",), tuple(warnings))

    logged = _read_log(log, flags, whole)
    treated, tested, notes = _matched(logged, complete)
    for cohort in (treated, tested):
        _require_patients(cohort, f"in both {log.name} and {panel.name}")
    description = f"{counted(len(tested), 'subject')} of {panel.name}, with the treatments of {log.name}"
    warnings += [*(f"{log.name}: {warning}" for warning in logged.warnings), *notes]
    return Cohorts(treated, tested, description, (), tuple(warnings))


def _matched(log: Cohort, panel: Cohort) -> tuple[Cohort, Cohort, list[str]]:
    """The subjects that both have, since the paper's cohort was both treated and tested. If there are none, all."""
    if log.subjects is None or panel.subjects is None:
        raise InputError(
            "The log and the panel each need a subject column, or a patient could be in both the training and the "
            "test set. Name it with --subject."
        )
    _, in_log, in_panel = np.intersect1d(log.subjects.astype(str), panel.subjects.astype(str), return_indices=True)
    if not len(in_log):
        names = [log.subjects, panel.subjects]
        if log.group_labels is not None and panel.group_labels is not None:
            names = [log.group_labels, panel.group_labels]
        patients = np.unique(np.concatenate(names).astype(str), return_inverse=True)[1]
        note = (
            "No subject is in both the log and the panel, so they are taken for different subjects. If they are the "
            "same ones under other identifiers, the test is too kind."
        )
        return replace(log, groups=patients[: len(log)]), replace(panel, groups=patients[len(log) :]), [note]

    treated, tested = replace(log.take(in_log), groups=panel.groups[in_panel]), panel.take(in_panel)
    notes = _left_out(len(panel) - len(tested), "with no treatment in the log")
    notes += _left_out(len(log) - len(treated), "without a full row in the panel")
    if differing := int(((treated.outcomes != tested.outcomes) & (treated.outcomes != UNTRIED)).sum()):
        notes.append(
            f"The log and the panel disagree on {differing:,} of the log's {counted(treated.results, 'result')}. "
            "Check that an identifier names the same subject in both."
        )
    return treated, tested, notes


def _left_out(count: int, why: str) -> list[str]:
    return [f"Experiment 6 leaves out {counted(count, 'subject')} {why}."] if count else []


def _require_patients(cohort: Cohort, which: str) -> None:
    if (patients := _patients(cohort)) < _FEWEST_PATIENTS:
        raise InputError(
            f"Experiment 6 needs at least {_FEWEST_PATIENTS} patients {which} to split, and found {patients}. "
            "Check the data flags, or choose fewer treatments with --treatments."
        )


def _patients(cohort: Cohort) -> int:
    return len(np.unique(cohort.groups))


def _read_panel(path: Path, flags: Mapping[str, Any], beside_log: bool) -> Cohort:
    """What `trynext mimic` wrote is known by its columns, and needs no flags."""
    given, header = given_flags(flags), _header(path)
    if set(header) > set(_MIMIC_COLUMNS):
        drugs = [name for name in header if name not in _MIMIC_COLUMNS]
        given = {**_MIMIC_FLAGS, **({} if "treatment" in header else {"treatments": drugs}), **given}
    # The log's columns apply to the panel only if it has them too.
    of_log = {name: given.pop(name) for name in _LOG_COLUMNS if beside_log and name in given}
    request = Request(ReadOptions.of(**given), remembered=ReadOptions.of(**of_log))
    return read_cohort(open_source(path, request), request)


def _read_log(path: Path, flags: Mapping[str, Any], panel: Cohort) -> Cohort:
    """The log in the panel's schema. It may lack some of the panel's treatments."""
    given = {name: value for name, value in given_flags(flags).items() if name != "treatments"}
    log = read_like(path, panel.schema, panel.options, **given)
    if log.steps is None:
        raise InputError(f"{path} is not an ordered log, which the emulated doctor needs. Name its order with --step.")
    return log


def given_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The data flags that are not at their defaults."""
    usual = ReadOptions().to_dict()
    return {name: value for name, value in ReadOptions.of(**flags).to_dict().items() if value != usual[name]}


def _header(path: Path) -> list[str]:
    """The first row of a plain CSV file. Anything else is left to the reader."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            return next(csv.reader(stream), [])
    except (OSError, ValueError, csv.Error):
        return []
