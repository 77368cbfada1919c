"""The largest δ whose miss rate on held-out subjects is low enough, whatever the model's faults.

Each δ of a fixed grid is tested in rising order, by an exact binomial test of "the miss rate is above `max_miss`",
and the first failure ends the search. To certify a bad δ, the first bad one must pass its test, so the tests need no
correction for their number, and the miss rate need not rise with δ.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, bdtri

from trynext.data.cohort import Cohort, require_cohort
from trynext.data.schema import UNTRIED
from trynext.display import counted, percent
from trynext.errors import InputError, listed
from trynext.evaluation.replay import replay
from trynext.planning.planners import BASELINES
from trynext.policy.advisor import Advisor
from trynext.policy.certificate import Certificate
from trynext.policy.search_policy import SearchPolicy, advisor_of, certified

DELTAS = tuple(n / 1000 for n in (0, 1, 2, 5, *range(10, 200, 10), *range(200, 500, 20), *range(500, 1001, 50)))
# Policies that are replayed together share the model's work, but those past the first failure are wasted.
_BATCH = 10


class _Tested(NamedTuple):
    delta: float
    misses: int
    trials: float


@dataclass(frozen=True)
class Certification:
    """The certified `policy`, with its mean trials on the held-out subjects and those that δ = 0 would take."""

    policy: SearchPolicy
    certificate: Certificate
    trials: float
    trials_at_zero: float
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        trials = {"trials": self.trials, "trials_at_zero": self.trials_at_zero}
        return {**self.certificate.to_dict(), **trials, "warnings": list(self.warnings)}

    def __str__(self) -> str:
        found, caution = self.certificate, ""
        if found.delta > found.max_miss:
            caution = (
                f"\nOne subject may now be stopped with a chance of better of up to {percent(found.delta)}. "
                "If that is too much, keep a smaller δ."
            )
        return (
            f"The largest δ that passed is {found.delta:g}, and the policy now uses it.\n"
            f"It missed for {found.misses:,} of {found.subjects:,} subjects ({percent(found.misses / found.subjects)}),"
            f" in {self.trials:.2f} trials each, against {self.trials_at_zero:.2f} at δ = 0.\n{found}{caution}"
        )


def certify(policy: SearchPolicy, cohort: Cohort, max_miss: float = 0.05, confidence: float = 0.95) -> SearchPolicy:
    """A copy of the policy at the largest δ that misses for at most `max_miss` of a population, with this confidence.

    `cohort` holds subjects of that population who had no part in fitting or choosing the policy, with every outcome
    known. The copy carries its `certificate`.
    """
    found = certification(policy, cohort, max_miss, confidence)
    for warning in found.warnings:
        if warning not in cohort.warnings:
            warnings.warn(warning, stacklevel=2)
    return found.policy


def certification(policy: SearchPolicy, cohort: Cohort, max_miss: float, confidence: float) -> Certification:
    advisor = advisor_of(policy)
    max_miss, confidence = _share("max_miss", max_miss, 0.05), _share("confidence", confidence, 0.95)
    require_delta(advisor, "there is no δ to certify")
    held_out = _held_out(advisor, cohort)
    sample = one_per_group(held_out)
    size, unit = len(sample), "subject" if len(sample) == len(held_out) else "group"
    needed = subjects_needed(max_miss, confidence)
    if size < needed:
        raise InputError(
            f"Too few held-out subjects: a miss rate of at most {100 * max_miss:g}% with {100 * confidence:g}% "
            f"confidence needs at least {counted(needed, unit)} even if none is missed, and the data hold {size:,}. "
            "Add subjects, raise max_miss or lower the confidence."
        )

    def passes(tested: _Tested) -> bool:
        return bool(bdtr(tested.misses, size, max_miss) <= 1 - confidence)

    sequence = _test_each(policy, sample)
    first = next(sequence)
    if not passes(first):
        raise InputError(_why_none_passes(advisor, first.misses, size, unit, max_miss, confidence))
    last = [first, *takewhile(passes, sequence)][-1]
    certificate = Certificate(max_miss, confidence, last.delta, size, last.misses)
    notes = [*held_out.warnings, *_group_warnings(advisor, held_out, size)]
    return Certification(certified(policy, certificate), certificate, last.trials, first.trials, notes)


def require_delta(advisor: Advisor, consequence: str) -> None:
    if advisor.settings.planner_name in (*BASELINES, "penalty"):
        raise InputError(
            f"The planner {advisor.settings.planner_name!r} ignores delta, so {consequence}. Use auto, exact, "
            "lookahead or greedy, or measure this policy with evaluate."
        )


def subjects_needed(max_miss: float, confidence: float) -> int:
    """The fewest subjects who pass the test when none of them is missed."""
    return math.ceil(math.log1p(-confidence) / math.log1p(-max_miss))


def one_per_group(cohort: Cohort) -> Cohort:
    """A subject of each group, by lot. The first would not do: a cohort may be sorted by its outcomes."""
    lots = np.random.default_rng(0).permutation(len(cohort))
    return cohort.take(np.sort(lots[np.unique(cohort.groups[lots], return_index=True)[1]]))


def _share(name: str, value: Any, example: float) -> float:
    if not isinstance(value, Real) or not 1e-12 <= float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as {example} for {example:.0%}, not {value!r}.")
    return float(value)


def _held_out(advisor: Advisor, cohort: Cohort) -> Cohort:
    require_cohort(cohort, "certify")
    fitted = advisor.fitted
    cohort = cohort.aligned_to(fitted.schema)
    if len(cohort) and fitted.is_learned and fitted.training.saw(cohort):
        raise InputError(
            "These are the policy's training data, on which a certificate would mean nothing. "
            "Certify on held-out subjects, who had no part in the fit."
        )
    if not cohort.complete:
        gaps = cohort.outcomes == UNTRIED
        names = [name for name, lacking in zip(fitted.schema.treatments, gaps.any(axis=0), strict=True) if lacking]
        raise InputError(
            f"A certificate needs complete outcomes, but {gaps.any(axis=1).sum():,} of {len(cohort):,} subjects have "
            f"no result for some of {listed(names, 5)}. A miss cannot be seen without every outcome, and leaving "
            "those subjects out would bias the rate. For logs and tables with gaps, evaluate gives an estimate."
        )
    return cohort


def _test_each(policy: SearchPolicy, sample: Cohort) -> Iterator[_Tested]:
    for start in range(0, len(DELTAS), _BATCH):
        deltas = DELTAS[start : start + _BATCH]
        replays = replay([policy.with_settings(delta=delta) for delta in deltas], sample)
        for delta, played in zip(deltas, replays, strict=True):
            yield _Tested(delta, int(played.missed.sum()), float(played.trials.mean()))


def _why_none_passes(advisor: Advisor, misses: int, size: int, unit: str, max_miss: float, confidence: float) -> str:
    bound = 1.0 if misses == size else float(bdtri(misses, size, 1 - confidence))
    message = (
        f"No δ can be certified. Even at δ = 0 the policy missed for {misses:,} of {counted(size, unit)} "
        f"({percent(misses / size)}), which supports a max_miss of {math.ceil(1000 * bound) / 1000:g} but not "
        f"{max_miss:g}."
    )
    sizes = np.ceil(size * 1.02 ** np.arange(1, 350)).astype(np.int64).clip(max=2**31 - 1)
    enough = sizes[bdtr(np.ceil(sizes * misses / size), sizes, max_miss) <= 1 - confidence]
    if len(enough):
        message += f" At that rate, about {counted(int(enough[0]), unit)} would be needed."
    training = advisor.fitted.training
    if not advisor.settings.allow_unobserved and (training.values_with_gaps() or not training.records.results.all()):
        return (
            f"{message} The policy leaves out treatments that similar training subjects lacked; see allow_unobserved."
        )
    return f"{message} The model rules out outcomes that do occur, so fit it on subjects more like these."


def _group_warnings(advisor: Advisor, held_out: Cohort, size: int) -> list[str]:
    if size < len(held_out):
        return [
            f"The {len(held_out):,} subjects form {counted(size, 'group')}. One subject of each was drawn by lot, so "
            "the certificate weighs every group alike."
        ]
    if (group := advisor.fitted.options.group) and held_out.group_labels is None:
        return [
            f"The training data were grouped by {group!r}, but these were read without a group. The certificate holds "
            "only if no two of these subjects share one."
        ]
    return []
