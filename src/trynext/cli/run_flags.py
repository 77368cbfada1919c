"""The flags that say where many fits run."""

from typing import Annotated, TypedDict

from trynext.cli.flags import flag, flag_group
from trynext.cli.sections import Section
from trynext.runtime.parallel import check_jobs

JobsFlag = Annotated[int, flag("N", "Processes to run at once; -1 is one for each core.", Section.RUNNING)]
SchedulerFlag = Annotated[
    str | None, flag("ADDRESS", "Run on this Dask scheduler. Needs trynext[cluster].", Section.RUNNING)
]


class RunFlags(TypedDict):
    """The keyword arguments of `parallel.run_all` that the user chooses."""

    jobs: int
    scheduler: str | None


def _collect(jobs: JobsFlag = 1, scheduler: SchedulerFlag = None) -> RunFlags:
    check_jobs(jobs)
    return RunFlags(jobs=jobs, scheduler=scheduler)


run_flags = flag_group("run", _collect)
