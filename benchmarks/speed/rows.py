"""The rows of the speed table, in parts."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed import commands
from benchmarks.speed.measure import Measured, job, with_memory

# Stands for the folder of public data among a job's arguments.
DATA = object()
# Ten times the subjects may cost this many times the time and memory.
MOST_GROWTH = 12


class Row(NamedTuple):
    """`run` names a job of `library.py` or `recursion.py`, or is one of `commands.py`.

    `twin` names a simpler row, which always runs with this one. `most` bounds the ratio to it in time and memory.
    """

    title: str
    run: str | Callable[..., Measured]
    arguments: tuple[object, ...] = ()
    twin: str | None = None
    target: str = ""
    most: float | None = None

    def measure(self, folder: Path, data: Path | None) -> Measured:
        arguments = [data if argument is DATA else argument for argument in self.arguments]
        return with_memory(job, self.run, *arguments) if isinstance(self.run, str) else self.run(folder, *arguments)


def _advice(treatments: int, levels: int, planner: str, twin: str | None = None, target: str = "") -> Row:
    title = f"One `next` under `{planner}`, k = {treatments}, {levels} levels"
    return Row(title, "library.first_advice", (treatments, levels, planner), twin, target)


def _paper_fit(subjects: int) -> Row:
    return Row(f"Fit `latent`: {subjects:,} subjects, k = 5", "library.fit_paper", (subjects,))


def _wide(verb: str, title: str, target: str) -> dict[str, Row]:
    rows = {}
    for treatments in (9, 15):
        twin, run = f"{verb}-k{treatments}-narrow", f"library.{verb}_wide"
        told = f"{title}, k = {treatments}, 2 levels"
        rows[twin] = Row(f"{told}, 3 numeric covariates", run, (treatments, 3))
        rows[f"{verb}-k{treatments}-wide"] = Row(
            f"{told}, 110 numeric covariates", run, (treatments, 110), twin, target
        )
    return rows


def _scaling(name: str, subjects: int) -> dict[str, Row]:
    title, twin = "`trynext next --cases`" if name == "cases" else f"`trynext {name}`", f"tenth-{name}"
    return {
        twin: Row(f"{title}, {subjects // 10:,} subjects", commands.on_subjects, (name, subjects // 10)),
        f"scale-{name}": Row(
            f"{title}, {subjects:,} subjects",
            commands.on_subjects,
            (name, subjects),
            twin,
            f"{MOST_GROWTH} times",
            MOST_GROWTH,
        ),
    }


_WHOLE_JOB = "and `exact`, k = 7, from a cohort to advice for both cells"
_HOSPITAL = "`trynext report` on a log of 30,000 subjects with organism"
_SOLVERS = "`trynext report` on `runtimes.csv`, 11 solvers, four bands"
# Large enough that the command's start is not most of its time, where that is affordable.
_SCALES = {"simulate": 1_000_000, "check": 300_000, "compare": 30_000, "report": 30_000}
_SCALED = "simulate", "check", "fit", "next", "tree", "cases", "evaluate", "certify", "sensitivity", "compare", "report"

PARTS: dict[str, dict[str, Row]] = {
    "planning": {
        "job-smoothed": Row(f"`smoothed` {_WHOLE_JOB}", "library.whole_job", ("smoothed",)),
        "job-latent": Row(f"`latent` {_WHOLE_JOB}", "library.whole_job", ("latent",), "job-smoothed"),
        "exact-k12": _advice(12, 3, "exact"),
        "exact-k16": _advice(16, 3, "exact", "exact-k12", "1 s, 1 GB"),
        "exact-k18": _advice(18, 3, "exact", "exact-k12"),
        "exact-k20": _advice(20, 3, "exact", "exact-k12", "10 s"),
        "exact-k20-close": Row(
            "The same where the first choice is close",
            "library.first_advice",
            (20, 3, "exact", 1, 1),
            "exact-k12",
            "10 s",
        ),
        "exact-k24": _advice(24, 2, "exact"),
        "recursion": Row("The recursion alone, k = 12, beside QuantEcon", "recursion.beside_quantecon"),
        "next-3-levels": _advice(10, 3, "auto"),
        "next-10-levels": _advice(10, 10, "auto", "next-3-levels", "0.05 s"),
        "next-k100": _advice(100, 3, "auto"),
        "pairs-k12": Row("One `next` with pairs, k = 12", "library.first_advice", (12, 3, "auto", 2), target="0.2 s"),
        "pairs-k40": Row("One `next` with pairs, k = 40", "library.first_advice", (40, 3, "auto", 2), target="1 s"),
        "quota": Row("What a quota adds on `six_drugs.csv`", "library.quota", (DATA, "genus"), target="5 s"),
        "quota-numeric": Row(
            "The same with three added numeric covariates",
            "library.quota",
            (DATA, "genus,age,weight,creatinine"),
            "quota",
            "20 s",
        ),
        **_wide("advise", "One `next` for a new subject", "0.02 s"),
        "evaluate-alike": Row("`evaluate` 10,000 subjects of three kinds, k = 8", "library.evaluate_many", (0,)),
        "evaluate-distinct": Row(
            "`evaluate` 10,000 subjects who all differ, k = 8", "library.evaluate_many", (6,), "evaluate-alike", "3 s"
        ),
    },
    "fitting": {
        "fit-15000": _paper_fit(15_000),
        **_wide("fit", "Fit `latent`: 400 subjects", "4 CPU s"),
        "fit-100000": Row("Fit `latent`: 100,000 subjects, k = 20, 20 mixed covariates", "library.fit_many_covariates"),
    },
    "reading": {
        "read-1-million": Row("`trynext fit` on 1 million log rows, k = 8", commands.fit_log, (1_000_000,)),
        "read-10-million": Row(
            "`trynext fit` on 10 million log rows, k = 8", commands.fit_log, (10_000_000,), "read-1-million"
        ),
    },
    "commands": {
        "demo": Row("`trynext demo`", commands.demo, (False,)),
        "first-demo": Row("The first `trynext demo`, with empty caches", commands.demo, (True,), "demo", "20 s"),
        "help": Row("`trynext --help`", commands.usage),
        "next": Row("`trynext next` on the demo's policy", commands.advice),
        "fit-isolates": Row("`trynext fit` on `six_drugs.csv`", commands.isolates, (DATA, "fit", "genus")),
    },
    "reports": {
        "report-isolates": Row("`trynext report` on `six_drugs.csv`", commands.isolates, (DATA, "report", "genus")),
        "report-isolates-numeric": Row(
            "`trynext report` on `six_drugs.csv` with three added numeric covariates",
            commands.isolates,
            (DATA, "report", "genus,age,weight,creatinine"),
            "report-isolates",
            "15 s, 2.5 times",
        ),
        "report-hospital": Row(f"{_HOSPITAL} and ward", commands.hospital_report, ("organism,ward",)),
        "report-hospital-age": Row(
            f"{_HOSPITAL}, ward and age",
            commands.hospital_report,
            ("organism,ward,age",),
            "report-hospital",
            "60 CPU s",
        ),
        "report-solvers": Row(f"{_SOLVERS}, no features", commands.solver_report, (DATA, False)),
        "report-solvers-features": Row(
            f"{_SOLVERS}, all 16 features", commands.solver_report, (DATA, True), "report-solvers", "60 s"
        ),
        "fit-species": Row("`trynext fit` on the whole NCBI zip, by species", commands.species, (DATA, "fit")),
        "report-species": Row(
            "`trynext report` on the whole NCBI zip, by species",
            commands.species,
            (DATA, "report"),
            "fit-species",
            "5 min, 3 GB",
        ),
    },
    "growth": {
        **{
            f"exact-k{treatments}-{levels}-levels": _advice(treatments, levels, "exact")
            for treatments, levels in ((8, 3), (10, 3), (14, 3), (10, 2), (10, 4), (10, 5))
        },
        **{f"lookahead-k{treatments}": _advice(treatments, 3, "lookahead") for treatments in (16, 30, 300)},
        **{f"fit-{subjects}": _paper_fit(subjects) for subjects in (150, 1500, 150_000)},
    },
    "scaling": {name: row for one in _SCALED for name, row in _scaling(one, _SCALES.get(one, 100_000)).items()},
}
ROWS = {name: row for part in PARTS.values() for name, row in part.items()}
