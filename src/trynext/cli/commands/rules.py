from typing import Annotated

import typer


def command(name: Annotated[str, typer.Argument(help="antibiotics, bloodstream or urinary.")]) -> None:
    """Print a built-in set of rules, to read or to copy and change.

    Give a set, or your own file, to --rules.
    """
    from trynext.data.rules import built_in_text

    print(built_in_text(name), end="")
