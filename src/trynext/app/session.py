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
    """`about` is for the page. A policy that was made here has an `order`, and later its `report`."""

    file: Stored
    about: dict[str, Any]
    order: Order | None = None
    report: str | None = None

    def to_dict(self) -> dict[str, Any]:
        file = {"id": self.file.id, "name": self.file.name, "simulated": self.file.simulated}
        order = self.order and self.order.model_dump(exclude_unset=True)
        return self.about | file | {"order": order, "has_report": self.report is not None}


@dataclass
class Job:
    """`stage` is "policy" and then "report". `state` is "running", and then "done", "failed" or "cancelled"."""

    stage: str = "policy"
    state: str = "running"
    problem: str | None = None
    watch: Watch = field(default_factory=Watch)
    started: float = field(default_factory=time.monotonic)

    def to_dict(self) -> dict[str, Any]:
        told = {"stage": self.stage, "state": self.state, "problem": self.problem, "progress": self.watch.progress}
        return told | {"seconds": int(time.monotonic() - self.started)}


class Session:
    """Threads share it. Its lock is never held while a worker runs."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        self.folder, self.draft = folder, ""
        self._data: Stored | None = None
        self._policy: Policy | None = None
        self._job: Job | None = None
        self._lock = threading.RLock()
        # Apart, so that a long report keeps nobody from looking at the table or asking for advice.
        self.reader = Workers(1, folder, limits)
        self._learner = Workers(1, folder, limits.for_a_report())
        self._advisors = Workers(min(os.cpu_count() or 1, _MOST_ADVISORS), folder, limits, _ONE_THREAD)
        # A policy never changes, and most subjects are of a few kinds.
        self._answer = lru_cache(_ANSWERS_KEPT)(lambda file, case: self._advisors.run(advising.as_json, file, case))

    def to_dict(self) -> dict[str, Any]:
        with self._lock:
            data = self._data
            return {
                "data": data and {"id": data.id, "name": data.name, "simulated": data.simulated},
                "job": self._job and self._job.to_dict(),
                "policy": self._policy and self._policy.to_dict(),
            }

    def data(self, expected: str) -> Stored:
        data = self._data
        if data is None or data.id != expected:
            raise Refused(409, _REPLACED.format("file"))
        return data

    def policy(self, expected: str | None = None) -> Policy:
        policy = self._policy
        if expected is not None and (policy is None or policy.file.id != expected):
            raise Refused(409, _REPLACED.format("policy"))
        if policy is None:
            raise Refused(409, "There is no policy yet. Make one on the page, or start the app with --policy.")
        return policy

    def take_data(self, data: Stored) -> None:
        """What was learned from earlier data goes with them."""
        with self._lock:
            self.cancel()
            earlier, self._data, self._job = self._data, data, None
            if self._policy and self._policy.order:
                self._replace_policy(None)
        if earlier:
            earlier.remove()
        else:
            threading.Thread(target=self._warm_up, daemon=True).start()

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
            self.cancel()
            self._job = Job()
            threading.Thread(target=self._run, args=(self._job, source, order), daemon=True).start()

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

    def _run(self, job: Job, data: Stored, order: Order) -> None:
        try:
            self._make(job, data, order)
            state, problem = "done", None
        except Refused as refusal:
            state, problem = "failed", str(refusal)
        except Exception as error:
            faults.log(faults.trace_of(error))
            state, problem = "failed", faults.APOLOGY
        with self._lock:
            if job.state == "running":
                job.state, job.problem = state, problem

    def _make(self, job: Job, data: Stored, order: Order) -> None:
        """The policy is of use at once, and also where the data are too few for a report."""
        reading, simulated = order.reading.arguments(), order.simulated or data.simulated
        file = Stored.new(self.folder, POLICY_NAME, simulated)
        with file.removed_on_failure():
            about = self._learner.run(
                learning.fit, data, reading, order.settings.arguments(), simulated, file, watch=job.watch
            )
        policy = Policy(file, about, order)
        with self._lock:
            if job.state != "running":
                file.remove()
                return
            self._replace_policy(policy)
            job.stage, job.watch.progress = "report", None
        page, warnings = self._learner.run(learning.report, data, reading, simulated, file, watch=job.watch)
        with self._lock:
            policy.report, policy.about["report_warnings"] = page, warnings

    def _replace_policy(self, policy: Policy | None) -> None:
        if self._policy:
            self._policy.file.remove()
        self._policy = policy
        self._answer.cache_clear()
