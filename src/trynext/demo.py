"""The whole job on a simulated hospital: a log and a guideline go in, and a report and a protocol come out."""

import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trynext.data.cohort import Cohort
from trynext.data.guidelines.table import read_guideline
from trynext.data.read import read
from trynext.data.schema import UNTRIED
from trynext.data.write import csv_text
from trynext.evaluation.evaluate import evaluate_each
from trynext.evaluation.evaluate_result import Evaluation
from trynext.evaluation.scoring.replay import replay
from trynext.messages.display import text_table
from trynext.policy.advice import Advice
from trynext.policy.search_policy import SearchPolicy, advisor_of, file_bytes
from trynext.report.headline import BASELINE_NAMES
from trynext.runtime.files import check_output, write_files
from trynext.studies.worlds.hospital import HospitalWorld

_SUBJECTS = 2000
_COVARIATES = ["organism", "ward"]
_RESERVED, _QUOTA = "meropenem", 0.25
# Every fold finds a quota's prices anew for every kind of patient, so the report has two folds and no wards.
_FOLDS = 2
# The names say "demo", so that a folder with the user's own log and policy loses nothing.
_FILES = {"log": "demo-log.csv", "held_out": "demo-held-out.csv", "policy": "demo.trynext", "report": "demo.html"}
_FILES |= {"guideline": "demo-guideline.csv", "protocol": "demo-protocol.html"}
_GUIDELINE = """organism,first,second,third,fourth
P. aeruginosa,meropenem,tobramycin,ceftazidime,
,piperacillin-tazobactam,meropenem,gentamicin,cefepime
"""
_TRIALS_WORTH_SHOWING = 3
_RIVAL_NAMES = {"no_quota": "The same without a quota", **BASELINE_NAMES}


@dataclass(frozen=True)
class Turn:
    """`result` is what the advised treatment then gave, or None on a stop."""

    advice: Advice
    result: str | None

    def __str__(self) -> str:
        headline = str(self.advice).partition("\n\n")[0]
        return f"{headline}\n> The result of {self.advice.treatment} is {self.result}." if self.result else headline


@dataclass(frozen=True)
class Demo:
    log: Cohort
    patient: dict[str, str]
    steps: list[Turn]
    held_out: Evaluation
    rivals: dict[str, Evaluation]
    finding: str
    protocol: object
    files: dict[str, Path]

    def to_dict(self) -> dict[str, Any]:
        return {
            "simulated": True,
            "patient": self.patient,
            "steps": [{"advice": step.advice.to_dict(), "result": step.result} for step in self.steps],
            "held_out": self.held_out.to_dict(),
            "rivals": {name: found.to_dict() for name, found in self.rivals.items()},
            "finding": self.finding,
            "files": {name: str(path) for name, path in self.files.items()},
        }

    def __str__(self) -> str:
        patient = " and ".join(f"{name} {value}" for name, value in self.patient.items())
        given = [word for name, value in self.patient.items() for word in ("--given", f"{name}={value}")]
        return "\n\n".join(
            [
                "All data here are simulated. They describe no real hospital and must not guide any treatment.",
                f"1. Learn from a simulated log, and give {_RESERVED} to at most {_QUOTA:.0%} of patients\n"
                + _indented(self.log),
                f"2. Walk through a new patient, with {patient}\n" + "\n\n".join(map(_paragraph, self.steps)),
                f"3. Score the policy on simulated patients whom it has not seen\n{_indented(self._scores())}",
                f"4. Hold a policy by organism against the hospital's guideline, from the log alone\n"
                f"{_paragraph(self.finding)}",
                f"5. Write that policy as a protocol, and test it as it is printed\n{_indented(self.protocol)}",
                f"Open {self.files['report']} and {self.files['protocol']} in a web browser. The data, the guideline "
                "and the policy are beside them.\n"
                "To walk through a case of your own:\n"
                + _indented(shlex.join(["trynext", "next", str(self.files["policy"]), *given, "--interactive"])),
            ]
        )

    def _scores(self) -> str:
        named = {"This policy": self.held_out} | {_RIVAL_NAMES[name]: found for name, found in self.rivals.items()}
        rows = [
            [
                name,
                f"{found.use[_RESERVED].estimate:.1%}",
                f"{found.trials.estimate:.2f}",
                *(f"{share.estimate:.1%}" for share in (found.first_choice, found.efficacy)),
            ]
            for name, found in named.items()
        ]
        table = text_table(["", f"Get {_RESERVED}", "Trials", "First choice works", "Best outcome found"], rows)
        given = (self.log.outcomes[:, self.log.schema.treatments.index(_RESERVED)] != UNTRIED).mean()
        return (
            f"{table}\n"
            "Both lists keep to the quota. Imitated practice is logged practice at its commonest choices.\n"
            f"In the log itself, {given:.1%} got {_RESERVED}, and patients had {self.log.results / len(self.log):.2f} "
            "trials each."
        )


def demo(folder: Path) -> Demo:
    files = {name: folder / file for name, file in _FILES.items()}
    for path in files.values():
        check_output(path)
    world = HospitalWorld()
    log_table, held_out_table = world.log(_SUBJECTS, 0).to_frame("long"), world.panel(_SUBJECTS, 1).to_frame("wide")
    log = read(log_table, covariates=_COVARIATES)
    held_out = read(held_out_table, covariates=_COVARIATES, treatments=log.schema.treatments)
    policy = SearchPolicy(quotas={_RESERVED: _QUOTA}).fit(log)
    by_organism = read(log_table, covariates=_COVARIATES[:1])
    shown = SearchPolicy(quotas={_RESERVED: _QUOTA}).fit(by_organism)
    # Not before the fits: on a first run, another process lists Matplotlib's fonts meanwhile.
    from trynext.report.page import fitted_report

    guideline = read_guideline(pl.read_csv(_GUIDELINE.encode()))
    evidence = advisor_of(shown).fitted.evidence
    page = fitted_report(by_organism, evidence, shown, True, "trynext demo", _FOLDS, guideline=guideline)
    protocol = shown.protocol(held_out, source="A simulated hospital")
    rivals = {
        "no_quota": policy.with_settings(quotas=None),
        "ranked": policy.with_settings(planner="ranked"),
        "portfolio": policy.with_settings(planner="portfolio"),
        "logged": policy.with_settings(planner="logged", quotas=None),
    }
    own, *others = evaluate_each([policy, *rivals.values()], held_out)

    contents: list[str | bytes] = [csv_text(log_table), csv_text(held_out_table), file_bytes(policy), page.html]
    contents += [_GUIDELINE, protocol.html]
    write_files(dict(zip(files.values(), contents, strict=True)))
    return Demo(
        log,
        *_walk_through(policy, held_out),
        own,
        dict(zip(rivals, others, strict=True)),
        page.finding,
        protocol,
        files,
    )


def _walk_through(policy: SearchPolicy, patients: Cohort) -> tuple[dict[str, str], list[Turn]]:
    """The first patient whose search takes a few trials and ends well."""
    schema, (replayed,) = patients.schema, replay([policy], patients)
    succeeds = replayed.best == len(schema.scale.levels) - 1
    row = int(np.argmin(np.where(succeeds, abs(replayed.trials - _TRIALS_WORTH_SHOWING), np.inf)))
    covariates = zip(schema.categorical.items(), patients.categories[row], strict=True)
    given = {name: values[code] for (name, values), code in covariates}
    tried: dict[str, str] = {}
    steps = []
    while (advice := policy.next(given, tried)).treatment is not None:
        tried[advice.treatment] = schema.scale.levels[patients.outcomes[row, schema.treatments.index(advice.treatment)]]
        steps.append(Turn(advice, tried[advice.treatment]))
    return given, [*steps, Turn(advice, None)]


def _paragraph(text: object) -> str:
    return _indented("\n".join(textwrap.fill(line, 96) for line in str(text).splitlines()))


def _indented(text: object) -> str:
    return textwrap.indent(str(text), "   ")
