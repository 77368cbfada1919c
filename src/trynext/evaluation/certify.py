"""The largest δ whose miss rate on held-out subjects is low enough, whatever the model's faults.

Each δ of a fixed grid is tested in rising order, by an exact binomial test of "the miss rate is above `max_miss`",
and the first failure ends the search. To certify a bad δ, the first bad one must pass its test, so the tests need no
correction for their number, and the miss rate need not rise with δ. For a promise in every category, δ passes only if
it passes in each. A bad δ must then pass in a category where it is bad, so that needs no correction either.
"""

import math
import warnings
from collections.abc import Iterator
from itertools import takewhile
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, bdtri

from trynext.data import ruled
from trynext.data.cells.text import as_text, fold, positions
from trynext.data.cohort import Cohort, require_cohort
from trynext.data.schema import UNTRIED
from trynext.evaluation.certify_result import Certification, Misses
from trynext.evaluation.scoring.replay import replay
from trynext.messages.arguments import number
from trynext.messages.display import counted
from trynext.messages.errors import InputError, listed, refusal, unknown
from trynext.messages.notice import Count, Name, Names, Notice, Share, joined
from trynext.messages.setting import Setting
from trynext.numerics.arrays import Flags, Ints, members
from trynext.planning.simulation import Replay
from trynext.policy.advisor import Advisor
from trynext.policy.certificate import Certificate
from trynext.policy.quotas import QuotaError
from trynext.policy.search_policy import SearchPolicy, advisor_of, certified, lock_of

DELTAS = tuple(n / 1000 for n in (0, 1, 2, 5, *range(10, 200, 10), *range(200, 500, 20), *range(500, 1001, 50)))
# Policies that are replayed together share the model's work, but those past the first failure are wasted.
_BATCH = 10
# A numeric covariate with more values than this is a measurement rather than a code.
_MOST_CODES = 20


class _Sample(NamedTuple):
    """Independent held-out subjects who must pass the test: those of one `category`, or of all if that is None."""

    category: str | None
    rows: Ints


def certify(
    policy: SearchPolicy,
    cohort: Cohort,
    max_miss: float = 0.05,
    confidence: float = 0.95,
    max_delta: float = 0.5,
    by: str | None = None,
) -> SearchPolicy:
    """Find the largest δ at which held-out subjects show that the policy seldom misses, whatever its model's faults.

    A miss is a search that ends although some treatment is better by more than ε. Warnings go through Python's
    `warnings`.

    Parameters
    ----------
    policy : SearchPolicy
        A fitted policy whose planner obeys δ.
    cohort : Cohort
        Subjects who had no part in fitting or choosing the policy, with every outcome known.
    max_miss : float
        The largest share of the population that may be missed.
    confidence : float
        The confidence with which that must hold.
    max_delta : float
        The largest δ to take. A low rate overall can hide stops at which better is likely, and this caps that chance.
    by : str, optional
        A covariate of the cohort with few values. The promise must then hold in each of its categories too.

    Returns
    -------
    SearchPolicy
        A copy of the policy at that δ, which carries its `certificate`.

    Raises
    ------
    InputError
        If the cohort has gaps or is the training data, if it or a category of `by` is too small for the promise, or
        if even δ = 0 misses too often.

    Examples
    --------
    >>> world = trynext.TraitWorld(seed=0, treatments=3)
    >>> policy = trynext.SearchPolicy("smoothed").fit(world.panel(200, seed=0))
    >>> certified = trynext.certify(policy, world.panel(600, seed=1), max_miss=0.15, max_delta=0.1, by="kind1")
    >>> certified.delta, certified.certificate.categories
    (0.1, ('a', 'b', 'c'))
    """
    with lock_of(policy):
        found = certification(policy, cohort, max_miss, confidence, max_delta, by)
    for warning in found.warnings:
        if warning not in cohort.warnings:
            warnings.warn(warning, stacklevel=2)
    return found.policy


def certification(
    policy: SearchPolicy, cohort: Cohort, max_miss: float, confidence: float, max_delta: float, by: str | None
) -> Certification:
    advisor = advisor_of(policy)
    max_miss, confidence = _share("--max-miss", max_miss, 0.05), _share("--confidence", confidence, 0.95)
    max_delta = number("--max-delta", max_delta, 0, 1)
    require_delta(advisor, "there is no δ to certify")
    held_out = _held_out(advisor, cohort)
    by = None if by is None else _categorical(cohort, by)
    categories = {name: _category_rows(cohort, name) for name in ([by] if by else cohort.schema.categorical)}
    everyone = _Sample(None, one_per_group(held_out.groups))
    samples = [everyone]
    if by:
        samples += [
            _Sample(value, rows[one_per_group(held_out.groups[rows])]) for value, rows in categories[by].items()
        ]
    unit = "subject" if len(everyone.rows) == len(held_out) else "group"
    _require_enough(samples, by, unit, max_miss, confidence)

    def failures(played: Replay) -> list[_Sample]:
        tests = ((sample, bdtr(played.missed[sample.rows].sum(), len(sample.rows), max_miss)) for sample in samples)
        return [sample for sample, chance in tests if chance > 1 - confidence]

    sequence = _replay_each(policy, held_out, [*(delta for delta in DELTAS if delta < max_delta), max_delta])
    first = next(sequence)
    for category, rows in failures(first[1])[:1]:
        who = counted(len(rows), unit) + (f" with {by} {category!r}" if category else "")
        raise InputError(_why_none_passes(advisor, first[0], first[1].missed[rows], who, unit, max_miss, confidence))
    delta, played = [first, *takewhile(lambda tested: not failures(tested[1]), sequence)][-1]
    rows, promised = everyone.rows, tuple(str(sample.category) for sample in samples[1:])
    certificate = Certificate(max_miss, confidence, delta, len(rows), int(played.missed[rows].sum()), by, promised)
    by_category = {
        name: {value: Misses.of(played, own[one_per_group(held_out.groups[own])]) for value, own in values.items()}
        for name, values in categories.items()
    }
    return Certification(
        certified(policy, certificate),
        certificate,
        float(played.trials[rows].mean()),
        float(first[1].trials[rows].mean()),
        Misses.of(played, rows),
        by_category,
        max_delta,
        [*held_out.warnings, *_group_warnings(advisor, held_out, len(rows)), *_stop_warnings(played, delta)],
        first[0],
    )


def require_delta(advisor: Advisor, consequence: str) -> None:
    if not advisor.settings.plans.obeys_stop_rule:
        raise refusal(
            "The planner {planner!r} ignores --delta, so {consequence}. Use auto, exact, lookahead or greedy, or "
            "measure this policy with evaluate.",
            planner=advisor.settings.planner_name,
            consequence=consequence,
        )


def subjects_needed(max_miss: float, confidence: float) -> int:
    """The fewest subjects who pass the test when none of them is missed."""
    return math.ceil(math.log1p(-confidence) / math.log1p(-max_miss))


def one_per_group(groups: Ints) -> Ints:
    """A row of each group, by lot. The first would not do: a cohort may be sorted by its outcomes."""
    lots = np.random.default_rng(0).permutation(len(groups))
    return np.sort(lots[np.unique(groups[lots], return_index=True)[1]])


def _categorical(cohort: Cohort, by: str) -> str:
    schema = cohort.schema
    place = positions(schema.covariates).get(fold(str(by)))
    if place is None:
        raise refusal("{unknown} Add it to --covariates.", unknown=unknown("covariate", by, schema.covariates).notice)
    if place >= len(schema.categorical):
        numbers = cohort.numbers[:, place - len(schema.categorical)]
        if len(np.unique(numbers[~np.isnan(numbers)])) > _MOST_CODES:
            raise InputError(
                f"A promise by category needs a covariate with few values, but {by!r} holds over {_MOST_CODES} "
                "different numbers. Add a column that puts them in groups, and name that one."
            )
    return schema.covariates[place]


def _category_rows(cohort: Cohort, covariate: str) -> dict[str, Ints]:
    """A blank is no category. A number, such as a flag of 0 or 1, is one."""
    schema = cohort.schema
    if covariate in schema.numeric:
        numbers = cohort.numbers[:, schema.numeric.index(covariate)]
        return {
            as_text(float(code)): np.flatnonzero(numbers == code) for code in np.unique(numbers[~np.isnan(numbers)])
        }
    codes, values = cohort.categories[:, schema.covariates.index(covariate)], schema.categorical[covariate]
    return {
        value: rows for value, rows in zip(values, members(codes.astype(np.int64) + 1)[1:], strict=False) if len(rows)
    }


def _require_enough(samples: list[_Sample], by: str | None, unit: str, max_miss: float, confidence: float) -> None:
    needed = subjects_needed(max_miss, confidence)
    small = [sample for sample in samples if len(sample.rows) < needed]
    if not small:
        return
    need = (
        f"Too few held-out subjects: a miss rate of at most {100 * max_miss:g}% with {100 * confidence:g}% "
        f"confidence needs at least {counted(needed, unit)} even if none is missed"
    )
    if small[0].category is None:
        raise refusal(
            "{need}, and the data hold {count:,}. Add subjects, raise --max-miss or lower --confidence.",
            need=need,
            count=len(small[0].rows),
        )
    raise refusal(
        "{need}, and there are fewer with {by} {names} (at most {most:,}). Add subjects, raise --max-miss, lower "
        "--confidence, or keep only the other categories with --where.",
        need=need,
        by=Name(by),
        names=Names([str(sample.category) for sample in small], 5),
        most=max(len(sample.rows) for sample in small),
    )


def _share(name: str, value: Any, example: float) -> float:
    if not isinstance(value, Real) or not 1e-12 <= float(value) < 1:
        raise refusal(
            "{flag} must lie between 0 and 1, such as {example} for {example:.0%}, not {value!r}.",
            flag=Setting(name),
            example=example,
            value=value,
        )
    return float(value)


def _held_out(advisor: Advisor, cohort: Cohort) -> Cohort:
    require_cohort(cohort, "certify")
    fitted = advisor.fitted
    given, cohort = cohort, ruled.counted(ruled.aligned(cohort, fitted.schema))
    if len(cohort) and fitted.is_learned and fitted.training.saw(cohort):
        raise InputError(
            "These are the policy's training data, on which a certificate would mean nothing. "
            "Certify on held-out subjects, who had no part in the fit."
        )
    if len(cohort) < len(given):
        raise InputError(
            f"A certificate needs complete outcomes, but {len(given) - len(cohort):,} of {len(given):,} subjects have "
            "no result for any treatment that the policy may advise."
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


def _replay_each(policy: SearchPolicy, held_out: Cohort, deltas: list[float]) -> Iterator[tuple[float, Replay]]:
    """A δ at which the quotas cannot be met is passed over. Only the training data decide that, so the test stands."""
    any_met = False
    for start in range(0, len(deltas), _BATCH):
        batch = {}
        for delta in deltas[start : start + _BATCH]:
            try:
                batch[delta], any_met = policy.with_settings(delta=delta), True
            except QuotaError:
                if delta == deltas[-1] and not any_met:
                    raise
        yield from zip(batch, replay(list(batch.values()), held_out), strict=True)


def _stop_warnings(played: Replay, delta: float) -> list[str]:
    """A stop above δ is for the cap, which no δ would change."""
    if not (likely := int(((played.chance > 0.5) & (played.chance <= delta + 1e-9)).sum())):
        return []
    subjects = Count(likely, "subject")
    return [
        Notice(
            "The policy stopped for {subjects} although better was likelier than not. Lower --max-delta.",
            subjects=subjects,
        )
    ]


def _why_none_passes(
    advisor: Advisor, delta: float, missed: Flags, who: str, unit: str, max_miss: float, confidence: float
) -> str:
    misses, size = int(missed.sum()), len(missed)
    bound = 1.0 if misses == size else float(bdtri(misses, size, 1 - confidence))
    message = Notice(
        "No δ can be certified. Even at δ = {delta:g} the policy missed for {misses:,} of {who} ({share}), which "
        "supports a --max-miss of {bound:g} but not {max_miss:g}.",
        delta=delta,
        misses=misses,
        who=who,
        share=Share(misses / size),
        bound=math.ceil(1000 * bound) / 1000,
        max_miss=max_miss,
    )
    sizes = np.ceil(size * 1.02 ** np.arange(1, 350)).astype(np.int64).clip(max=2**31 - 1)
    enough = sizes[bdtr(np.ceil(sizes * misses / size), sizes, max_miss) <= 1 - confidence]
    if len(enough):
        message = joined([message, f"At that rate, about {counted(int(enough[0]), unit)} would be needed."], " ")
    if delta > 0:
        return Notice("{message} At a lower δ, the quotas cannot be met.", message=message)
    if advisor.settings.max_trials:
        return Notice("{message} The cap stops searches whatever δ is, so raise --max-trials.", message=message)
    if advisor.settings.budget:
        return Notice("{message} The budget stops searches whatever δ is, so raise --budget.", message=message)
    evidence = advisor.fitted.evidence
    if not advisor.settings.allow_unobserved and (evidence.panels.deciding or not evidence.results.all()):
        return Notice(
            "{message} The policy leaves out treatments that similar training subjects lacked; see --allow-unobserved.",
            message=message,
        )
    return Notice(
        "{message} The model rules out outcomes that do occur, so fit it on subjects more like these.", message=message
    )


def _group_warnings(advisor: Advisor, held_out: Cohort, size: int) -> list[str]:
    if size < len(held_out):
        return [
            Notice(
                "The {subjects} form {groups}. One subject of each was drawn by lot, so the certificate weighs every "
                "group alike.",
                subjects=Count(len(held_out), "subject"),
                groups=Count(size, "group"),
            )
        ]
    if (group := advisor.fitted.options.group) and held_out.group_labels is None:
        return [
            Notice(
                "The training data were grouped by {group!r}, but these were read without a group. The certificate "
                "holds only if no two of these subjects share one.",
                group=Name(group),
            )
        ]
    return []
