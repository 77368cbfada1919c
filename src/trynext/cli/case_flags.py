"""The arguments that name a saved policy and describe one subject."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from trynext.errors import InputError

PolicyArgument = Annotated[Path, typer.Argument(metavar="POLICY", help="A file that `trynext fit` wrote.")]
GivenFlag = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="One of the subject's covariates; repeat for each.")
]
ExcludeFlag = Annotated[
    list[str] | None, typer.Option(metavar="TREATMENT", help="A treatment that is ruled out; repeat for each.")
]


def refuse_overwrite(output: Path, *inputs: Path) -> None:
    for source in inputs:
        with contextlib.suppress(OSError):
            if output.resolve().samefile(source):
                raise InputError(f"{output} is also this command's input. Name another file with -o.")
