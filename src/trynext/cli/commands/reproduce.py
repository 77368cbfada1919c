from pathlib import Path
from typing import Annotated, Any

import typer

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import flag, output_flag
from trynext.cli.output import JsonFlag, show
from trynext.cli.run_flags import JobsFlag, SchedulerFlag
from trynext.runtime.parallel import ALL_CORES

_EXPERIMENTS = (
    "By name or number: 1 examples, 2 sample-size, 3 trade-off, 4 bounds, 5 models, 6 antibiotics. Default: all."
)


@data_flags
def command(
    output: Annotated[Path, output_flag("DIR", "Where the results go. A rerun resumes there.")],
    data: dict[str, Any],
    experiments: Annotated[list[str] | None, typer.Argument(metavar="[EXPERIMENT]...", help=_EXPERIMENTS)] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small run, to see that everything works.")] = False,
    panel: Annotated[
        Path | None,
        flag("TABLE", "For 6: every outcome of each subject. Default: a simulated hospital."),
    ] = None,
    log: Annotated[
        Path | None,
        flag("TABLE", "For 6: the treatments given, in order. Default: a simulated prescriber."),
    ] = None,
    seed: Annotated[int, flag("N", "Seeds the draws, the splits and the fits.")] = 0,
    jobs: JobsFlag = ALL_CORES,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's experiments, and check what its text claims."""
    from trynext.studies.reproduce.run import reproduce

    result = reproduce(
        experiments or (),
        output,
        quick=quick,
        seed=seed,
        log=log,
        panel=panel,
        data_flags=data,
        jobs=jobs,
        scheduler=scheduler,
    )
    show(result, as_json)
