"""What the app holds between requests: the data, the page's choices, the work under way, and the policy."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from trynext.app import faults
from trynext.app.bodies import Order
from trynext.app.limits import Limits, Refused
from trynext.app.recipe import POLICY_NAME
from trynext.app.stored import Stored
from trynext.app.tasks import advising, learning
from trynext.app.workers import Watch, Workers

Result = TypeVar("Result")

_MOST_ADVISORS = 4
_ANSWERS_KEPT = 1_024
# Advisors run side by side, so threads within one would only get in each other's way.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_REPLACED = "This page is out of date: the {} has changed since, perhaps in another tab. Reload it."


@dataclass
class Policy:
    """`about` is for the page. A policy that was made here has its `data` and `order`, and later its `report`."""

    file: Stored
    about: dict[str, Any]
    data: Stored | None = None
    order: Order | None = None
    report: str | None = None

    def to_dict(self) -> dict[str, Any]:
        origin = _origin(self.data, self.order)
        return self.about | self.file.to_dict() | origin | {"has_report": self.report is not None}


@dataclass
class Job:
    """`stage` is "policy" and then "report". `state` is "running", and then "done", "failed" or "cancelled"."""

    data: Stored
    order: Order
    guideline: Stored | None = None
    stage: str = "policy"
    state: str = "running"
    problem: str | None = None
    watch: Watch = field(default_factory=Watch)
    started: float = field(default_factory=time.monotonic)

    def to_dict(self) -> dict[str, Any]:
        told = {"stage": self.stage, "state": self.state, "problem": self.problem, "progress": self.watch.progress}
        return told | _origin(self.data, self.order) | {"seconds": int(time.monotonic() - self.started)}


def _origin(data: Stored | None, order: Order | None) -> dict[str, Any]:
    return {"data": data and data.to_dict(), "order": order and order.model_dump(exclude_unset=True)}


class Session:
    """Threads share it. Its lock is never held while a worker runs."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        self.folder, self.draft = folder, ""
        # The last is the present one. The others wait until a policy is made from a later one.
        self._files: list[Stored] = []
        # They stay until the next job, since this one or the choices for an earlier file may still name one.
        self._guidelines: dict[str, Stored] = {}
        self._policy: Policy | None = None
        self._job: Job | None = None
        self._lock = threading.RLock()
        # Apart, so that a long report keeps nobody from looking at the table or asking for advice.
        self.reader = Workers(1, folder, limits)
        self._learner = Workers(1, folder, limits.for_a_report())
        self._warming = threading.Thread(target=self._warm_up, daemon=True)
        self._advisors = Workers(min(os.cpu_count() or 1, _MOST_ADVISORS), folder, limits, _ONE_THREAD)
        # A policy never changes, and most subjects are of a few kinds.
        self._answer = lru_cache(_ANSWERS_KEPT)(lambda file, case: self._advisors.run(advising.as_json, file, case))

    def to_dict(self) -> dict[str, Any]:
        with self._lock:
            return {
                "data": self._files[-1].to_dict() if self._files else None,
                "earlier": [file.to_dict() for file in self._files[:-1]],
                "job": self._job and self._job.to_dict(),
                "policy": self._policy and self._policy.to_dict(),
            }

    def data(self, expected: str) -> Stored:
        with self._lock:
            if not self._files or self._files[-1].id != expected:
                raise Refused(409, _REPLACED.format("file"))
            return self._files[-1]

    def policy(self, expected: str | None = None) -> Policy:
        policy = self._policy
        if expected is not None and (policy is None or policy.file.id != expected):
            raise Refused(409, _REPLACED.format("policy"))
        if policy is None:
            raise Refused(409, "There is no policy yet. Make one on the page, or start the app with --policy.")
        return policy

    def guideline(self, expected: str) -> Stored:
        if (file := self._guidelines.get(expected)) is None:
            raise Refused(409, "The app does not have this guideline. Choose its file again.")
        return file

    def take_guideline(self, file: Stored) -> None:
        with self._lock:
            self._guidelines[file.id] = file

    def take_data(self, data: Stored, keep_earlier: bool = False) -> None:
        """The policy stays until there is another, since the new file may be the wrong one."""
        with self._lock:
            if not self._warming.ident:
                self._warming.start()
            if not keep_earlier:
                self._remove(self._files)
            self._files.append(data)

    def give_up(self, data: str) -> None:
        """The file before it is the present one again."""
        with self._lock:
            self._remove([self.data(data)])

    def take_policy(self, file: Stored) -> None:
        with file.removed_on_failure():
            policy = Policy(file, self._advisors.run(advising.description, file))
        with self._lock:
            self.cancel()
            self._job = None
            self._replace_policy(policy)

    def answer(self, case: str) -> str:
        return self._answer(self.policy().file, case)

    def ask(self, task: Callable[[Stored, str], Result], policy: str, case: str) -> Result:
        return self._advisors.run(task, self.policy(policy).file, case)

    def start(self, data: str, order: Order) -> None:
        """Make a policy and its report, in place of any that is under way."""
        with self._lock:
            source = self.data(data)
            guideline = None if order.guideline is None else self.guideline(order.guideline)
            self.cancel()
            self._remove_guidelines(but=guideline)
            self._job = Job(source, order, guideline)
            threading.Thread(target=self._run, args=(self._job,), daemon=True).start()

    def cancel(self) -> None:
        with self._lock:
            if self._job and self._job.state == "running":
                self._job.state = "cancelled"
                self._job.watch.cancelled.set()

    def close(self) -> None:
        for workers in (self.reader, self._learner, self._advisors):
            workers.close()

    def _warm_up(self) -> None:
        with suppress(Refused):
            self._learner.run(learning.warm_up)

    def _run(self, job: Job) -> None:
        try:
            self._make(job)
            state, problem = "done", None
        except Refused as refusal:
            state, problem = "failed", str(refusal)
        except Exception as error:
            faults.log(faults.trace_of(error))
            state, problem = "failed", faults.APOLOGY
        with self._lock:
            if job.state == "running":
                job.state, job.problem = state, problem

    def _make(self, job: Job) -> None:
        """The policy is of use at once, and also where the data are too few for a report."""
        data, order, guideline = job.data, job.order, job.guideline
        reading, simulated = order.reading.arguments(), order.simulated or data.simulated
        file = Stored.new(self.folder, POLICY_NAME, simulated)
        with file.removed_on_failure():
            about = self._learner.run(
                learning.fit, data, reading, order.settings.arguments(), simulated, guideline, file, watch=job.watch
            )
        policy = Policy(file, about, data, order)
        with self._lock:
            if job.state != "running":
                file.remove()
                return
            self._replace_policy(policy)
            self._remove(self._files[: self._files.index(data)])
            job.stage, job.watch.progress = "report", None
        page, warnings = self._learner.run(learning.report, data, reading, simulated, guideline, file, watch=job.watch)
        with self._lock:
            policy.report, policy.about["report_warnings"] = page, warnings

    def _remove(self, files: list[Stored]) -> None:
        if self._job and self._job.data in files:
            self.cancel()
            self._job = None
        self._files = [file for file in self._files if file not in files]
        for file in files:
            file.remove()
        if not self._files:
            self._remove_guidelines()

    def _remove_guidelines(self, but: Stored | None = None) -> None:
        for file in set(self._guidelines.values()) - {but}:
            self._guidelines.pop(file.id).remove()

    def _replace_policy(self, policy: Policy) -> None:
        if self._policy:
            self._policy.file.remove()
        self._policy = policy
        self._answer.cache_clear()
