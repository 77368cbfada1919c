"""The arguments that name a saved policy or describe one subject."""

from pathlib import Path
from typing import Annotated

import typer

PolicyArgument = Annotated[Path, typer.Argument(metavar="POLICY", help="A file that `trynext fit` wrote.")]
GivenFlag = Annotated[
    list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="One of the subject's covariates; repeat for each.")
]
ExcludeFlag = Annotated[
    list[str] | None, typer.Option(metavar="TREATMENT", help="A treatment that is ruled out; repeat for each.")
]
