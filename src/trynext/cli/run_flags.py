"""The flags that say where many fits run."""

from typing import Annotated, TypedDict

import typer

from trynext.cli.flag_groups import flag_group
from trynext.parallel import check_jobs


class RunFlags(TypedDict):
    """The keyword arguments of `parallel.run_all` that the user chooses."""

    jobs: int
    scheduler: str | None


def _collect(
    jobs: Annotated[int, typer.Option(metavar="N", help="Processes to run at once; -1 is one for each core.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler. Needs trynext[cluster].")
    ] = None,
) -> RunFlags:
    check_jobs(jobs)
    return RunFlags(jobs=jobs, scheduler=scheduler)


run_flags = flag_group("run", _collect)
