import sys
from typing import Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import DataArgument
from trynext.cli.output import JsonFlag, show
from trynext.messages.display import printable


@data_flags
def command(
    source: DataArgument,
    data: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Show how a table is understood, and what it says about the assumptions.

    Start here with a new file. Without data flags, it guesses them, and offers a whole command to paste.
    """
    from trynext.data.offer import OPENING_OPTIONS, further_command, read_with_offer
    from trynext.data.read import read
    from trynext.evaluation.checks.check import check

    cohort, offer = (
        read_with_offer(str(source), data) if data.keys() <= OPENING_OPTIONS else (read(source, **data), None)
    )
    if cohort is None:
        # The table was not read, so the status is that of a refusal.
        print(printable(offer), file=sys.stderr)
        if as_json and offer:
            show(offer, as_json)
        raise typer.Exit(2)
    # One offer at a time: the columns' parts come first.
    reasons, further = (not offer and further_command(str(source), data, cohort)) or ([], None)
    show(check(cohort), as_json, offer.to_dict() if offer else {"further": further} if further else None)
    if not as_json and (offer or further):
        print("\n" + printable(offer or f"{' '.join(reasons)}\n\n{further}"))
