from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import ExcludeFlag, GivenFlag, PolicyArgument, flag, output_flag, pairs
from trynext.cli.output import JsonFlag, show
from trynext.data.cells.text import positions
from trynext.messages.errors import InputError
from trynext.runtime.files import check_output

# Endings of tables that are read, but would mislead on a CSV file.
_UNWRITTEN = (".xlsx", ".xls", ".ods", ".parquet", ".jsonl", ".tsv", ".gz", ".zip")


@data_flags
def command(
    path: PolicyArgument,
    data: dict[str, Any],
    given: GivenFlag = None,
    tried: Annotated[list[str] | None, flag("TREATMENT=OUTCOME", "A result so far; repeat for each.")] = None,
    exclude: ExcludeFlag = None,
    started: Annotated[
        list[str] | None, flag("TREATMENT", "What the subject is on now, with no result yet; repeat for each.")
    ] = None,
    interactive: Annotated[
        bool, typer.Option("--interactive", "-i", help="Walk through the case, one result at a time.")
    ] = False,
    cases: Annotated[Path | None, flag("FILE", "Advise every subject of this table or log, as CSV.")] = None,
    output: Annotated[Path | None, output_flag("FILE", "Where the advice for --cases goes.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say what to try next, or that it is time to stop.

    The flags from --subject on are only for a file of --cases that differs from the training data.
    """
    from trynext.data.options import flag_of
    from trynext.policy.search_policy import advisor_of, load

    if cases and (given or tried or interactive):
        raise InputError("--cases takes covariates and results from its file: drop --given, --tried and --interactive.")
    if started and (cases or interactive):
        raise InputError("--started is for one subject's next step, so it does not go with --cases or --interactive.")
    if not cases and (output or data):
        flag = "-o" if output else flag_of(next(iter(data)))
        raise InputError(f"{flag} goes with --cases FILE. For one subject, use --given, --tried and --exclude.")
    if output and output.suffix.casefold() in _UNWRITTEN:
        raise InputError(f"The advice is written as CSV or JSON, not as {output.suffix}. End -o in .csv or .json.")
    if interactive and as_json:
        raise InputError("--interactive talks to a person. For JSON, give each result with --tried instead.")

    if output and cases:
        check_output(output, path, cases)

    policy = load(path)
    schema = advisor_of(policy).fitted.schema
    covariates = pairs(given, "--given", positions(schema.covariates))
    case = (covariates, pairs(tried, "--tried", schema.treatment_places), exclude or [])
    if cases:
        from trynext.policy.batch import advise_table

        advice = advise_table(advisor_of(policy), cases, exclude, data)
        show(advice.write(output) if output else advice, as_json)
    elif interactive:
        from trynext.cli.interactive import Answers, walk_through

        walk_through(policy, path, Answers(*case))
    else:
        show(policy.next(*case, started), as_json)
