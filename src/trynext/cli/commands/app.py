from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from trynext.messages.errors import InputError

_EXTRA = ("fastapi", "psutil", "pydantic", "uvicorn")


def command(
    source: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="Start with this file, in place of dropping one.")
    ] = None,
    policy: Annotated[
        Path | None, typer.Option("--policy", metavar="POLICY", help="Start at trying cases with this saved policy.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 takes a free one.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open a page on this computer that leads from a spreadsheet to the report, with no flags to write."""
    if not all(map(find_spec, _EXTRA)):
        raise InputError("The app needs FastAPI and Uvicorn. Install them with: pip install 'trynext[app]'")
    from trynext.app.serve import serve

    serve(source, policy, port, open_browser=not no_browser)
