from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import PolicyArgument, flag, number_list
from trynext.cli.output import JsonFlag, show
from trynext.messages.errors import InputError


@data_flags
def command(
    policy_file: PolicyArgument,
    data: dict[str, Any],
    source: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="Other subjects, to measure trials and efficacy on.")
    ] = None,
    alphas: Annotated[str | None, flag("A,B", "The confounder's strengths. Default: 1,1.5,2,3,5.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how the guarantee and the trials move with hidden confounding (alpha).

    The data are read as the training data were. Data flags override that.
    """
    from trynext.data.options import flag_of
    from trynext.evaluation.inputs import read_for
    from trynext.evaluation.sensitivity import ALPHAS, sensitivity
    from trynext.policy.search_policy import load

    if data and source is None:
        raise InputError(f"{flag_of(next(iter(data)))} says how to read DATA, but no DATA is given.")
    strengths = ALPHAS if alphas is None else number_list(alphas, "--alphas", "1,2,5")
    policy = load(policy_file)
    cohort = None if source is None else read_for(policy, source, **data)
    show(sensitivity(policy, cohort, strengths), as_json)
