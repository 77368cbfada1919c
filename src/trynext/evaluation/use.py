"""How often a policy gives each treatment, and whether it keeps to its quotas."""

from collections.abc import Sequence
from typing import NamedTuple

from trynext.data.schema import Schema
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.scoring.scores import Scores
from trynext.messages.display import Rows, typed_percent
from trynext.messages.notice import Names, Notice, Public
from trynext.policy.constraints import Quota

_MOST_SHOWN = 12


class QuotaUse(NamedTuple):
    """A quota's `share`, beside the `use`: the share of the subjects who got any of its `treatments`."""

    treatments: tuple[str, ...]
    share: float
    use: Estimate

    @property
    def name(self) -> str:
        return " or ".join(self.treatments)

    def to_dict(self) -> dict[str, object]:
        return {"treatments": list(self.treatments), "share": self.share, "use": self.use.to_dict()}


def treatment_use(scores: Scores, schema: Schema) -> dict[str, Estimate]:
    return {name: scores.use([place]).share() for place, name in enumerate(schema.treatments)}


def quota_use(scores: Scores, quotas: Sequence[Quota], schema: Schema) -> tuple[QuotaUse, ...]:
    return tuple(QuotaUse(tuple(one.names(schema)), one.share, scores.use(one.treatments).share()) for one in quotas)


def quota_warnings(quotas: Sequence[QuotaUse]) -> list[str]:
    return [
        Notice(
            "The quota of {quota} on {names} does not hold for these subjects: {use} get it. They differ from the "
            "training subjects, or the model is wrong about them.",
            quota=Public(typed_percent(one.share)),
            names=Names(one.treatments),
            use=one.use.text(".1%"),
        )
        for one in quotas
        if one.use.low > one.share
    ]


def use_rows(uses: Sequence[dict[str, Estimate]]) -> Rows:
    """A row for each of the most used treatments, with a column for each policy."""
    most = {name: max(use[name].estimate for use in uses) for name in uses[0]}
    names = sorted((name for name in most if most[name] > 0), key=lambda name: -most[name])
    rows = [[name, *(use[name].text(".1%") for use in uses)] for name in names[:_MOST_SHOWN]]
    return rows + [[f"... and {len(names) - _MOST_SHOWN} more", *[""] * len(uses)]] * (len(names) > _MOST_SHOWN)
