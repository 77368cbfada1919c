from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.output import JsonFlag, show


@data_flags
def command(
    source: Annotated[Path, typer.Argument(metavar="DATA", help="A table of past cases, or - for standard input.")],
    data: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Show how a table is understood, and what it says about the assumptions."""
    from trynext.data.read import read
    from trynext.evaluation.check import check

    show(check(read(source, **data)), as_json)
