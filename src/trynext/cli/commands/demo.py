from pathlib import Path
from typing import Annotated

import typer

from trynext.cli.output import JsonFlag, show


def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where the demo's files go.")] = Path(
        "trynext-demo"
    ),
    as_json: JsonFlag = False,
) -> None:
    """Run the whole job on a simulated hospital, and walk through one patient."""
    from trynext.compiled import CompileNote
    from trynext.demo import demo

    CompileNote.always = True
    show(demo(output), as_json)
