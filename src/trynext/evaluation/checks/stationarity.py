"""Signs that a treatment's outcome depends on when it is tried: repeats that disagree, and drift with the step."""

from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.evaluation.checks.drift import drift
from trynext.evaluation.estimate import Estimate
from trynext.messages.display import counted, percent
from trynext.messages.notice import Notice, Share

_SIGNIFICANCE = 0.02
# A large log would otherwise flag drift too small to matter, or the test's own approximations.
_SMALLEST_DRIFT = 0.03
# A log that would often miss a drift of this size cannot be said to show none.
_DRIFT_THAT_MATTERS = 0.15
_POWER = 0.8
_LEAST_SUCCESS_SHARE = 0.2
_STEPS_SHOWN = 6
_NORMAL = NormalDist()

Verdict = Literal["drift", "no sign", "inconclusive", "untestable", "unordered"]


@dataclass(frozen=True)
class StepRate:
    """The raw share of successes among the trials at one step, counted from 1."""

    step: int
    trials: int
    success: float


@dataclass(frozen=True)
class Stationarity:
    """A success is the level `success_level` or better.

    `drift` is the change in its chance from one step to the next, after the history and covariates are accounted for.
    `detectable` is the drift that this log would reveal four times in five. Both are None if no test was possible.
    `conflicts` of the `repeats` (subject and treatment pairs with several results) disagree.
    """

    verdict: Verdict
    success_level: str
    repeats: int
    conflicts: int
    steps: tuple[StepRate, ...] = ()
    drift: Estimate | None = None
    p_value: float | None = None
    detectable: float | None = None

    @property
    def on_repeats(self) -> str:
        if not self.repeats:
            return "No treatment was repeated for a subject, so repeats show nothing."
        return (
            f"Of {counted(self.repeats, 'subject and treatment pair')} with several results, {self.conflicts:,} "
            f"({percent(self.conflicts / self.repeats)}) disagree."
        )

    @property
    def on_drift(self) -> str:
        if self.verdict == "unordered":
            return "The data have no steps, so dependence on the step cannot be tested."
        if self.drift is None or self.detectable is None:
            return (
                "This log cannot show whether outcomes depend on the step. That takes the same treatments at different "
                "steps, and subjects who go on after good results as well as bad ones. Where everyone stops on "
                "success, drift looks just like treatments that fail together or suit different subjects."
            )
        change, low, high = (f"{100 * value:+.1f}" for value in self.drift)
        measured = (
            f"With the history and covariates accounted for, the chance of reaching {self.success_level} changes by "
            f"{change} points a step (95% interval {low} to {high})."
        )
        reach = f"{100 * self.detectable:.0f} points a step"
        if self.verdict == "drift":
            return f"Outcomes depend on the step. {measured}"
        if self.verdict == "inconclusive":
            return f"{measured} The log has too little power to settle the matter: it could miss a drift under {reach}."
        return f"{measured} That is no clear sign of a drift that matters, in a log that would reveal {reach}."

    @property
    def warnings(self) -> list[str]:
        warnings: list[str] = []
        if self.conflicts:
            warnings.append(
                Notice(
                    "Repeats speak against stationarity: {share} of them disagree, while a policy takes each result as "
                    "final.",
                    share=Share(self.conflicts / self.repeats),
                )
            )
        if self.verdict == "drift":
            warnings.append(
                Notice(
                    "The log speaks against stationarity. {on_drift} Either outcomes drift, or something that is not "
                    "among the covariates decides who gets which trial. Both bias a policy's chances.",
                    on_drift=self.on_drift,
                )
            )
        return warnings

    def to_dict(self) -> dict[str, object]:
        steps = [asdict(step) for step in self.steps]
        return {**asdict(self), "steps": steps, "drift": self.drift and self.drift.to_dict()}


def stationarity(cohort: Cohort) -> Stationarity:
    success = _success_level(cohort)
    reading = cohort.reading
    known = cohort.schema.scale.levels[success], reading.repeats if reading else 0, reading.conflicts if reading else 0
    if cohort.steps is None:
        return Stationarity("unordered", *known)
    steps = _step_rates(cohort.steps, cohort.outcomes, success)
    found = drift(cohort, success)
    if found is None:
        return Stationarity("untestable", *known, steps)

    change, error, from_start = found
    p_value = 2 * _NORMAL.cdf(-abs(change) / error)
    least_flagged = max(_NORMAL.inv_cdf(1 - _SIGNIFICANCE / 2) * error, _SMALLEST_DRIFT)
    detectable = least_flagged + _NORMAL.inv_cdf(_POWER) * error
    verdict: Verdict = "inconclusive" if detectable > _DRIFT_THAT_MATTERS else "no sign"
    if abs(change) >= least_flagged:
        verdict = "drift"
    elif not from_start:
        # Only late trials or a few unusual subjects were compared, and those cannot clear the log.
        return Stationarity("untestable", *known, steps)
    margin = _NORMAL.inv_cdf(0.975) * error
    return Stationarity(verdict, *known, steps, Estimate(change, change - margin, change + margin), p_value, detectable)


def _success_level(cohort: Cohort) -> int:
    """The top level, or a lower one where the top is too rare to show a drift."""
    top = len(cohort.schema.scale.levels) - 1
    enough = _LEAST_SUCCESS_SHARE * cohort.results
    return next((level for level in range(top, 1, -1) if (cohort.outcomes >= level).sum() >= enough), min(top, 1))


def _step_rates(steps: np.ndarray, outcomes: np.ndarray, success: int) -> tuple[StepRate, ...]:
    trials = np.bincount(steps[steps != UNTRIED])[:_STEPS_SHOWN]
    successes = np.bincount(steps[outcomes >= success], minlength=len(trials))
    return tuple(StepRate(step + 1, int(count), float(successes[step] / count)) for step, count in enumerate(trials))
