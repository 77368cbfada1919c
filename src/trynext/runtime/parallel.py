"""Many independent tasks at once: on this machine's cores, or on a Dask cluster.

A task must carry its own seed and may run twice, because the work of a lost worker is done again.
"""

import operator
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

from trynext.messages.errors import InputError, refusal
from trynext.runtime.progress import track
from trynext.runtime.threads import serial_arithmetic

Task = TypeVar("Task")
Result = TypeVar("Result")
_Finished = Generator[tuple[int, Result], None, None]

ALL_CORES = -1
_WATCH_SECONDS = 0.5
_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS = 60


def run_all(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    label: str,
) -> list[Result]:
    """`function(task)` for every task, in the order of the tasks."""
    results = dict(run_each(function, tasks, jobs=jobs, scheduler=scheduler, label=label))
    return [results[index] for index in range(len(results))]


def run_each(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    label: str,
) -> Iterator[tuple[int, Result]]:
    """Yield (the task's index, its result) as tasks finish. An error or an early exit cancels the rest.

    With a `scheduler` address its workers do the work, and `jobs` has no effect.
    """
    check_jobs(jobs)
    tasks = list(tasks)
    at_once = 1
    if scheduler is not None and tasks:
        finished = _on_cluster(function, tasks, scheduler)
    elif jobs == 1 or len(tasks) < 2:
        finished = (_numbered(function, index, task) for index, task in enumerate(tasks))
    else:
        at_once = cores_for(jobs)
        finished = _on_cores(function, tasks, at_once)
    with closing(finished):
        yield from track(finished, label, len(tasks), at_once)


def cores_for(jobs: int) -> int:
    from joblib import cpu_count

    return int(cpu_count() if jobs == ALL_CORES else min(jobs, cpu_count()))


def check_jobs(jobs: int) -> None:
    if not isinstance(jobs, Integral) or (jobs < 1 and jobs != ALL_CORES):
        raise refusal(
            "--jobs must be a whole number of 1 or more, or {all_cores} for every core, not {jobs!r}.",
            all_cores=ALL_CORES,
            jobs=jobs,
        )


def _numbered(function: Callable[[Task], Result], index: int, task: Task) -> tuple[int, Result]:
    return index, function(task)


def _on_cores(function: Callable[[Task], Result], tasks: list[Task], workers: int) -> _Finished[Result]:
    from joblib import Parallel, cpu_count, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    _dismiss_workers_at_exit(os.getpid())
    with parallel_config("loky", inner_max_num_threads=max(1, cpu_count() // workers)):
        # Without max_nbytes, large arrays arrive read-only and every kernel is compiled again for them.
        pool = Parallel(
            workers, return_as="generator_unordered", max_nbytes=None, initializer=_obey, initargs=(os.getpid(),)
        )
        finished = pool(delayed(_numbered)(function, index, task) for index, task in enumerate(tasks))
    try:
        for pair in finished:  # noqa: UP028, `yield from` would close it before the warning is silenced
            yield pair
    except TerminatedWorkerError as error:
        raise InputError("A worker process was killed, most likely for lack of memory. Try fewer jobs.") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # that unfinished tasks were cancelled
            finished.close()


@cache
def _dismiss_workers_at_exit(process: int) -> None:
    """A child of `multiprocessing` waits for its own children before loky ends them, and they idle for five minutes."""
    from multiprocessing import parent_process, util

    from joblib.externals.loky import get_reusable_executor

    if parent_process():
        # Ahead of the priority 10, at which the workers' queues close.
        util.Finalize(None, lambda: get_reusable_executor(reuse=True).shutdown(), exitpriority=100)


def _obey(parent: int) -> None:
    """Make a worker end with its parent, which cannot see to that if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    # Ctrl-C is the parent's business: it ends the workers, which would each print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Only POSIX gives an orphan a new parent.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(function: Callable[[Task], Result], tasks: list[Task], address: str) -> _Finished[Result]:
    with closing(_connect(address)) as client:
        import cloudpickle  # type: ignore[import-untyped]
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        _await_worker(client, address)
        # As bytes, the function travels once, Dask leaves the tasks' insides alone, and only workers need trynext.
        shared = client.submit(pickle.loads, cloudpickle.dumps(partial(_run_pickled, function)), pure=False)
        submit = partial(client.submit, operator.call, shared, pure=False)
        pending = as_completed([submit(cloudpickle.dumps(pair)) for pair in enumerate(tasks)], loop=client.loop)
        try:
            for future in pending:
                yield future.result()
        except KilledWorker as error:
            raise InputError(
                f"One task ended every worker at {address} that took it, most likely for lack of memory."
            ) from error
        except FutureCancelledError as error:
            raise InputError(f"The Dask scheduler at {address} went away before the work was done.") from error
        except ModuleNotFoundError as error:
            raise InputError(
                f"The workers at {address} lack {error.name!r}. Install the same packages there as here."
            ) from error


def _run_pickled(function: Callable[[Task], Result], numbered_task: bytes) -> tuple[int, Result]:

    index, task = pickle.loads(numbered_task)
    with serial_arithmetic():
        return index, function(task)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'trynext[cluster]'") from error
    if not address.strip():
        raise InputError("The scheduler's address is empty. It looks like tcp://HOST:8786.")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not a scheduler's address, which looks like tcp://HOST:8786.") from error
    except OSError as error:
        raise InputError(
            f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS} seconds. "
            "Check the address, and that `dask scheduler` is running there."
        ) from error


def _await_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError as error:
        raise refusal(
            "The Dask scheduler at {address} had no worker for {seconds} seconds. Start one with: {command}",
            address=address,
            seconds=_FIRST_WORKER_SECONDS,
            command=f"dask worker {address} --nthreads 1",
        ) from error
