"""The settings that a reader may choose among, all cross-validated on the same folds and fits.

They are the policy's own, a few other values of δ, and a few other shares for its tightest quota. Each one under a
quota takes a new search for prices in every fold, so there are fewer then.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

from trynext.data.cohort import Cohort
from trynext.data.guidelines.table import Guideline
from trynext.evaluation.comparing.candidates import Lineup
from trynext.evaluation.comparing.compare import cross_validate
from trynext.evaluation.comparing.compare_result import Comparison, Row
from trynext.policy.advisor import Advisor
from trynext.policy.quotas import QuotaError
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.policy.settings import Settings
from trynext.report.privacy import private, private_row

_DELTAS, _DELTAS_UNDER_QUOTAS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3), (0.02, 0.2)
# Each takes a slow tree for each kind of subject, and a low one long searches too.
_DELTAS_ON_MEASUREMENTS = (0.1, 0.2, 0.3)
# Parts of the use without the quota. Sparing costs little at first, so the lower end needs the most points.
_PARTS_OF_FREE_USE = (1 / 2, 1 / 4, 1 / 8)
# A share within this factor of the policy's own would show nothing new.
_TOO_NEAR = 1.3
NO_QUOTA = 1.0


class QuotaPoint(NamedTuple):
    """The policy and the fixed lists with the quota at this `share`. `choice` is its place among the advisors."""

    share: float
    choice: int
    policy: Row
    lists: tuple[Row, ...]


@dataclass(frozen=True)
class Sweep:
    """`advisors` has one for each of the comparison's rows, and then one for each other point.

    `varied` is the place of the quota that the `points` vary. The `unmet` values of δ and shares have no row.
    """

    comparison: Comparison
    advisors: list[Advisor]
    unmet_deltas: list[float]
    varied: int
    points: list[QuotaPoint]
    unmet_shares: list[float]

    @property
    def own(self) -> int:
        return self.comparison.rows.index(self.comparison.policy)

    def private(self, groups: int) -> "Sweep":
        def row(found: Row) -> Row:
            return private_row(found, self.comparison, groups)

        points = [point._replace(policy=row(point.policy), lists=tuple(map(row, point.lists))) for point in self.points]
        return replace(self, comparison=private(self.comparison, groups), points=points)


def sweep(
    cohort: Cohort,
    policy: SearchPolicy,
    folds: int,
    jobs: int,
    scheduler: str | None,
    guideline: Guideline | None = None,
) -> Sweep:
    """`policy` is fitted. A setting is offered if that fit can meet it."""
    own = advisor_of(policy)
    deltas, quotas = _other_deltas(own.settings, cohort.schema.scale.continuous), own.settings.quotas
    varied = min(range(len(quotas)), key=lambda place: quotas[place].share, default=0)
    shares = _other_shares(policy, varied) if quotas else []
    at_delta = _while_met(policy, ((delta, {"delta": delta}) for delta in deltas))
    at_share = _while_met(policy, ((share, _with_share(own, varied, share)) for share in shares))

    lineup = Lineup.of(cohort, policy, [], [], list(at_delta))
    lists = [one for one in lineup.references.values() if one not in lineup.logged]
    further = {
        share: [one.changed(cohort.schema, **_with_share(own, varied, share)) for one in (lineup.own, *lists)]
        for share in at_share
    }
    lineup = replace(lineup, further=tuple(chain.from_iterable(further.values())), met_by_all=True)
    comparison, rows = cross_validate(cohort, lineup, folds, jobs, scheduler, guideline)

    advisors = [at_delta.get(row.delta, own) if row.delta is not None else own for row in comparison.rows]
    points = []
    if quotas:
        own_lists = tuple(comparison.baselines[lineup.baselines.index(one)] for one in lists)
        points.append(QuotaPoint(quotas[varied].share, advisors.index(own), comparison.policy, own_lists))
    for share, candidates in further.items():
        learner, *fixed = (rows[one] for one in candidates)
        points.append(QuotaPoint(share, len(advisors), learner, tuple(fixed)))
        advisors.append(at_share[share])
    return Sweep(
        comparison,
        advisors,
        sorted(set(deltas) - {row.delta for row in comparison.rows}),
        varied,
        sorted(points, key=lambda point: point.share),
        sorted(set(shares) - {point.share for point in points}),
    )


def _other_deltas(settings: Settings, is_measured: bool) -> list[float]:
    """From the highest. δ decides nothing where the first trial is the only one."""
    if not settings.plans.obeys_stop_rule or settings.max_trials == 1:
        return []
    deltas = _DELTAS_UNDER_QUOTAS if any(quota.share < NO_QUOTA for quota in settings.quotas) else _DELTAS
    return sorted(set(_DELTAS_ON_MEASUREMENTS if is_measured else deltas) - {settings.rule.delta}, reverse=True)


def _other_shares(policy: SearchPolicy, varied: int) -> list[float]:
    """From the highest, in round figures."""
    own = advisor_of(policy)
    pricing = advisor_of(policy.with_settings(**_with_share(own, varied, NO_QUOTA))).settings.pricing
    assert pricing is not None
    wanted, share = (
        [part * float(pricing.use[varied]) for part in _PARTS_OF_FREE_USE],
        own.settings.quotas[varied].share,
    )
    rounded = {round(20 * one) / 20 if one > 0.075 else round(one, 2) for one in wanted}
    apart = {one for one in rounded if not share / _TOO_NEAR <= one <= share * _TOO_NEAR}
    return sorted((apart | {NO_QUOTA}) - {share}, reverse=True)


def _with_share(advisor: Advisor, varied: int, share: float) -> dict[str, Any]:
    quotas = enumerate(advisor.settings.quotas)
    schema = advisor.fitted.schema
    return {"quotas": {tuple(one.names(schema)): share if place == varied else one.share for place, one in quotas}}


def _while_met(policy: SearchPolicy, changes: Iterable[tuple[float, dict[str, Any]]]) -> dict[float, Advisor]:
    """Each change is harder to meet than the one before, so the first refusal ends them."""
    met = {}
    for value, change in changes:
        try:
            met[value] = advisor_of(policy.with_settings(**change))
        except QuotaError:
            break
    return met
