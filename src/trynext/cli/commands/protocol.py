from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import PolicyArgument, flag, output_flag
from trynext.cli.output import JsonFlag, show
from trynext.messages.display import printable
from trynext.runtime.files import check_output


@data_flags
def command(
    policy_file: PolicyArgument,
    data: dict[str, Any],
    held_out: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="Held-out subjects, on whom the table is tested.")
    ] = None,
    output: Annotated[Path | None, output_flag("FILE", "The table as .csv or .xlsx, or the page as .html.")] = None,
    by: Annotated[str | None, flag("A,B", "The covariates of the rows. Default: all categorical ones.")] = None,
    without: Annotated[
        list[str] | None, flag("GROUP", "Add an alternative for those who cannot have this; repeat for each.")
    ] = None,
    source: Annotated[str | None, flag("TEXT", "Where and when the data are from, for the page's heading.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a policy as a guideline's table, or as a page to print.

    Without held-out data, its figures are only what the model expects.
    """
    from trynext.data.options import split_list
    from trynext.policy.search_policy import load
    from trynext.report.protocol.result import ending_of

    if output:
        ending_of(output)
        check_output(output, policy_file, *filter(None, [held_out]))
    covariates = None if by is None else split_list(by, "--by")
    protocol = load(policy_file).protocol(held_out, by=covariates, without=without, source=source, **data)
    if output:
        protocol.save(output)
    show(protocol, as_json)
    if output and not as_json:
        print(f"\nWrote {printable(output)}.")
