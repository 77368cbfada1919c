"""Tasks whose results are kept in a folder, so that a run can be resumed and experiments can share work."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import trynext
from trynext.data.cohort import Cohort
from trynext.runtime.files import write_file
from trynext.runtime.parallel import run_each

TaskRows = list[dict[str, Any]]

_LIBRARIES = ("numba", "numpy", "scikit-learn", "scipy")
# These only show results, so a change in them spoils no kept task.
_PRESENTATION = {"cli", "report", "plotting.py", "claims", "figures.py"}


@dataclass(frozen=True, eq=False)
class Task:
    """A call that returns rows of plain values. Its `arguments` are plain values and cohorts."""

    function: Callable[..., TaskRows]
    arguments: Mapping[str, Any]

    @cached_property
    def key(self) -> str:
        """A digest of everything that the result depends on."""
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        return _digest([_code_digest(), name, dict(self.arguments)])[:32]

    def run(self) -> TaskRows:
        return self.function(**self.arguments)


@dataclass(frozen=True)
class Finished:
    """The rows of each task by its key, and how many of the tasks an earlier run had done."""

    rows: dict[str, TaskRows]
    reused: int


def finish(tasks: Sequence[Task], folder: Path, *, jobs: int, scheduler: str | None) -> Finished:
    """Run the tasks that `folder` lacks, each once, and keep every result there as soon as it arrives."""
    distinct = {task.key: task for task in tasks}
    rows = {key: kept for key in distinct if (kept := _kept(folder / f"{key}.json")) is not None}
    waiting = [task for key, task in distinct.items() if key not in rows]
    for index, result in run_each(Task.run, waiting, jobs=jobs, scheduler=scheduler, label="Running experiments"):
        key = waiting[index].key
        write_file(folder / f"{key}.json", json.dumps({"digest": _digest([key, result]), "rows": result}))
        rows[key] = result
    return Finished(rows, len(distinct) - len(waiting))


def _kept(path: Path) -> TaskRows | None:
    """None for a file that is absent or damaged, whose task is then run again."""
    try:
        stored = json.loads(path.read_bytes())
        return stored["rows"] if stored["digest"] == _digest([path.stem, stored["rows"]]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=_cohort_content).encode()).hexdigest()


def _cohort_content(cohort: Cohort) -> list[Any]:
    arrays = cohort.outcomes, cohort.steps, cohort.categories, cohort.numbers, cohort.groups
    hashes = [None if array is None else hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]
    return [cohort.schema.to_dict(), hashes]


@cache
def _code_digest() -> str:
    """The source counts as well as the version, since a researcher who edits a model keeps the version number."""
    package = Path(trynext.__file__).parent
    paths = [
        path for path in sorted(package.rglob("*.py")) if _PRESENTATION.isdisjoint(path.relative_to(package).parts)
    ]
    sources = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]
    return _digest([trynext.__version__, [version(library) for library in _LIBRARIES], sources])
