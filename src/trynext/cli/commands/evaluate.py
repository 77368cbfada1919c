import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import flag
from trynext.cli.output import JsonFlag, show

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")


@data_flags
def command(
    policy_file: Annotated[
        Path, typer.Argument(metavar="POLICY", help="A file that `trynext fit` wrote, or a guideline's table.")
    ],
    source: Annotated[Path, typer.Argument(metavar="DATA", help="Held-out subjects: a complete table, or a log.")],
    data: dict[str, Any],
    late: Annotated[
        list[str] | None, flag("COLUMN", "For a guideline: a covariate that is unknown at the first step.")
    ] = None,
    jobs: Annotated[int, flag("N", "Processes to use if the work is long; -1 is one for each core.")] = -1,
    as_json: JsonFlag = False,
) -> None:
    """Measure a policy's or a guideline's efficacy, trials and cost on other subjects.

    For a policy, the data are read as the training data were. Data flags override that.
    """
    from trynext.data.guidelines.table import read_guideline
    from trynext.evaluation.evaluate import evaluate
    from trynext.policy.search_policy import load

    scored = read_guideline(policy_file) if _is_table(policy_file) else load(policy_file)
    show(evaluate(scored, source, jobs=jobs, late=late, **data), as_json)


def _is_table(path: Path) -> bool:
    """A policy may have been saved under any name."""
    if path.suffix.casefold() not in _TABLE_ENDINGS:
        return False
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "policy.json" not in archive.namelist()
    return True
