"""Running the experiments, and writing their tables, figures and claims."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from trynext.data.write import csv_text
from trynext.messages.arguments import whole_number
from trynext.messages.errors import InputError
from trynext.plotting import image_bytes
from trynext.runtime.files import check_output, write_file, write_files
from trynext.runtime.parallel import ALL_CORES, check_jobs
from trynext.studies.reproduce.catalogue import ANTIBIOTICS, EXAMPLES, Experiment, chosen
from trynext.studies.reproduce.claims.judging import ClaimVerdict
from trynext.studies.reproduce.cohorts import given_flags, load_cohorts
from trynext.studies.reproduce.design import PAPER, QUICK, Design
from trynext.studies.reproduce.result import CLAIMS, Outcome, Reproduction
from trynext.studies.reproduce.tasks import finish

_TASKS = "tasks"
_ABOUT_TASKS = "Finished tasks of `trynext reproduce`, which a later run in this folder reuses. Safe to delete.\n"
_TOO_SMALL = "A quick run is too small to check the paper, so only the claims of experiment 1 get verdicts."


def reproduce(
    experiments: Sequence[str],
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 0,
    log: Path | None = None,
    panel: Path | None = None,
    data_flags: Mapping[str, Any] | None = None,
    jobs: int = ALL_CORES,
    scheduler: str | None = None,
) -> Reproduction:
    """Run the experiments with these names or numbers, or all. `data_flags` read the `log` and the `panel`."""
    entries, flags = chosen(experiments), data_flags or {}
    whole_number("--seed", seed, least=0)
    check_jobs(jobs)
    if ANTIBIOTICS not in entries and (log or panel or given_flags(flags)):
        raise InputError(
            "Only experiment 6 (antibiotics) reads data. Name it too, or leave out the data and its flags."
        )
    check_output(folder / CLAIMS)
    cohorts = load_cohorts(log, panel, flags, seed) if ANTIBIOTICS in entries else None
    design = Design(QUICK if quick else PAPER, seed, cohorts)

    write_file(folder / _TASKS / "README.txt", _ABOUT_TASKS)
    tasks = {entry: entry.tasks(design) for entry in entries}
    # Those on the user's data go first, since only they can be refused.
    queue = [task for entry in reversed(entries) for task in tasks[entry]]
    finished = finish(queue, folder / _TASKS, jobs=jobs, scheduler=scheduler)

    files: dict[Path, bytes | str] = {}
    outcomes = []
    for entry in entries:
        runs = pl.DataFrame([row for task in tasks[entry] for row in finished.rows[task.key]], infer_schema_length=None)
        too_small = quick or (entry is ANTIBIOTICS and cohorts is not None and cohorts.is_small)
        outcome, contents = _conclude(entry, runs, design, folder, judged=entry is EXAMPLES or not too_small)
        outcomes.append(outcome)
        files |= contents
    warnings = [*(cohorts.cautions() if cohorts else ()), *([_TOO_SMALL] if quick and entries != [EXAMPLES] else ())]
    result = Reproduction(folder, quick, seed, tuple(outcomes), cohorts, len(finished.rows), finished.reused, warnings)
    write_files({**files, folder / CLAIMS: result.claims_page()})
    return result


def _conclude(
    entry: Experiment, runs: pl.DataFrame, design: Design, folder: Path, judged: bool
) -> tuple[Outcome, dict[Path, bytes | str]]:
    """An experiment's outcome, and the content of its files."""
    tables = entry.tables(runs, design)
    stem = f"{entry.number}-{entry.name}"
    texts = {
        folder / f"{stem}{suffix and '-'}{suffix}.csv": csv_text(table.with_columns(pl.col(pl.Float64).round(6)))
        for suffix, table in tables.items()
    }
    claims = [
        claim if judged else claim._replace(finding=claim.finding._replace(verdict=ClaimVerdict.NOT_CHECKED))
        for claim in entry.claims(tables, design)
    ]
    figure = folder / f"{stem}.png"
    outcome = Outcome(entry.number, entry.name, tables[""]["data"][0], tuple(texts), figure, tuple(claims))
    return outcome, {**texts, figure: image_bytes(entry.figure(tables))}
