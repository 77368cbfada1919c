from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import PolicyArgument, flag, output_flag
from trynext.cli.output import JsonFlag, show
from trynext.runtime.files import check_output


@data_flags
def command(
    policy_file: PolicyArgument,
    source: Annotated[Path, typer.Argument(metavar="DATA", help="Held-out subjects, with every outcome known.")],
    max_miss: Annotated[float, flag("P", "The highest miss rate to accept, such as 0.05.")],
    output: Annotated[Path, output_flag("POLICY", "The certified policy. It may replace the input.")],
    data: dict[str, Any],
    confidence: Annotated[float, flag("P", "How sure the certificate must be.")] = 0.95,
    max_delta: Annotated[float, flag("P", "The highest delta to accept.")] = 0.5,
    by: Annotated[str | None, flag("COLUMN", "Promise it in every category of this column.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the largest delta whose miss rate held-out subjects can vouch for.

    The data are read as the training data were. Data flags override that.
    """
    from trynext.data.cells.text import fold
    from trynext.data.options import ReadOptions
    from trynext.evaluation.certify import certification
    from trynext.evaluation.inputs import read_for
    from trynext.policy.search_policy import advisor_of, load

    check_output(output, source)
    policy = load(policy_file)
    schema = advisor_of(policy).fitted.schema
    if by and fold(by) not in map(fold, schema.covariates):
        asked = ReadOptions.of(**data)
        data |= {"covariates": [*(asked.covariates or schema.covariates), by], "categorical": [*asked.categorical, by]}
    found = certification(policy, read_for(policy, source, **data), max_miss, confidence, max_delta, by)
    found.policy.save(output)
    show(found, as_json)
