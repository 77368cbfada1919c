"""What the rules made of a cohort: the names that they knew, and what each rule filled in, barred or contradicts."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.messages.display import counted, percent
from trynext.messages.errors import listed
from trynext.messages.notice import Count, Names, Notice

if TYPE_CHECKING:
    from trynext.data.rules import Rule

_MOST_NAMED = 5


@dataclass(frozen=True)
class Known:
    """Of the treatments or of one covariate's values: the `share` of results or subjects under a name that is known."""

    what: str
    share: float
    unrecognised: dict[str, int]
    ambiguous: dict[str, tuple[str, ...]]

    def __str__(self) -> str:
        others = f" Not known: {listed(list(self.unrecognised), 12)}." if self.unrecognised else ""
        doubts = "".join(f" {name!r} may be {listed(between)}." for name, between in self.ambiguous.items())
        return f"{self.what}: {percent(self.share)} recognised.{others}{doubts}"


@dataclass(frozen=True)
class RuleUse:
    """By treatment, the blanks that a rule `filled`, and the recorded results that it `barred` or `contradicted`."""

    because: str
    source: str
    among: list[str]
    after: str
    filled: dict[str, int]
    barred: dict[str, int]
    contradicted: dict[str, int]

    def __str__(self) -> str:
        effects = (("filled in", self.filled), ("barred", self.barred), ("contradicted by", self.contradicted))
        done = [
            f"{verb} {counted(sum(counts.values()), 'result')} ({_commonest(counts)})"
            for verb, counts in effects
            if counts
        ]
        scope = ", after ".join(filter(None, [_some(self.among) or "Everyone" * bool(self.after), self.after]))
        among = f"[{scope}] " if scope else ""
        return f"{among}{self.because.rstrip('.')}: {'; '.join(done)}."


@dataclass(frozen=True)
class RulesCheck:
    """`rules` are those that did anything, the busiest first."""

    sets: tuple[str, ...]
    notices: tuple[str, ...]
    names: tuple[Known, ...]
    rules: tuple[RuleUse, ...]

    @classmethod
    def of(cls, cohort: Cohort) -> Self | None:
        if (bound := cohort.schema.bound) is None:
            return None
        recorded, treatments = cohort.as_recorded().outcomes, cohort.schema.treatments
        found = {"Treatments": bound.recognised_treatments(recorded)} | bound.recognised_categories(cohort.categories)
        names = tuple(Known(what, own.share, own.unrecognised, own.ambiguous) for what, own in found.items())
        tallies = () if cohort.schema.scale.continuous else bound.fill(cohort.categories, recorded).tallies
        by_rule = {id(tally.rule): tally for tally in tallies}
        bans = np.where(recorded == UNTRIED, -1, bound.never(cohort.categories, recorded))
        bans = np.where(recorded == 0, bound.never(cohort.categories), bans)
        counts = np.array([np.bincount(column + 1, minlength=len(bound.rules.rules) + 1)[1:] for column in bans.T])
        uses = []
        for rule, own in zip(bound.rules.rules, counts.T.tolist(), strict=True):
            tally, barred = by_rule.get(id(rule)), {name: n for name, n in zip(treatments, own, strict=True) if n}
            if tally or barred:
                filled, contradicted = (tally.filled, tally.contradicted) if tally else ({}, {})
                uses.append(
                    RuleUse(
                        rule.because, rule.source, sorted(rule.among), _conditions(rule), filled, barred, contradicted
                    )
                )
        uses.sort(key=lambda use: -sum(use.filled.values()) - sum(use.barred.values()))
        return cls(bound.rules.sets, bound.rules.notices, names, tuple(uses))

    @property
    def sentences(self) -> list[str]:
        return [*self.notices, *map(str, self.names), *map(str, self.rules)]

    @property
    def warnings(self) -> Iterator[Notice]:
        names = dict.fromkeys(name for use in self.rules for name in use.contradicted)
        if count := sum(sum(use.contradicted.values()) for use in self.rules):
            yield Notice(
                "The rules are contradicted by {results}, for {names}. These stay as they were recorded.",
                results=Count(count, "recorded result"),
                names=Names(names, _MOST_NAMED),
            )

    def to_dict(self) -> dict[str, Any]:
        names = [
            asdict(own) | {"ambiguous": {name: list(one) for name, one in own.ambiguous.items()}} for own in self.names
        ]
        return {
            "sets": list(self.sets),
            "notices": list(self.notices),
            "names": names,
            "rules": list(map(asdict, self.rules)),
        }


def _conditions(rule: "Rule") -> str:
    return " and ".join(f"{name} = {' or '.join(levels)}" for name, levels in rule.tried)


def _commonest(counts: dict[str, int]) -> str:
    return _some(sorted(counts, key=lambda name: -counts[name]))


def _some(names: list[str]) -> str:
    more = [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
    return ", ".join([*names[:_MOST_NAMED], *more])
