"""A comparison in the page's words."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from trynext.evaluation.comparing.compare_result import Comparison, Row
from trynext.evaluation.comparing.verdict import AT_OTHER_DELTA, BETTER, CHEAPER, EFFICACY, NO_BETTER, WORSE
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import cost_style, regret_style
from trynext.evaluation.use import QuotaUse
from trynext.messages.display import counted, in_words, percent
from trynext.report.privacy import FEWEST_SHOWN, Rate, few_go_on, in_fives, is_small

BASELINE_NAMES = {
    "ranked": "Fixed ranked list",
    "logged": "Imitated practice",
    "portfolio": "Fixed portfolio",
    "guideline": "The guideline",
}
RECORDED = "In the log itself"
_WORTH = {
    BETTER: "which beats a fixed list.",
    WORSE: "but a fixed list does better.",
    CHEAPER: "so it spends less than a fixed list but may find less.",
    "as_good": "but a fixed list is as good.",
    "cannot_tell": "but these data cannot tell whether that beats a fixed list.",
}
_AGAINST_LISTS = {
    BETTER: "The policy beats a fixed list.",
    WORSE: "A fixed list that is drawn up from these data does better than the policy.",
    CHEAPER: "The policy spends less than a fixed list, but may find less.",
    "as_good": "A fixed list that is drawn up from these data is as good as the policy.",
    "cannot_tell": "These data cannot tell whether the policy beats a fixed list that is drawn up from them.",
}
_MOST_QUOTA_TILES, _MOST_NAMES, _MOST_USES = 2, 2, 12


class Figure(NamedTuple):
    value: str
    interval: str

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})"


class Line(NamedTuple):
    """One way of searching, as a row of a table. `quotas` has the use of each reserved group."""

    name: str
    efficacy: Figure
    trials: Figure
    cost: Figure
    first_choice: Figure
    quotas: list[Figure]
    regret: Figure


class Tile(NamedTuple):
    """One of the opening's figures, for the policy and then for each of the references, and as `recorded` in a log."""

    title: str
    figures: list[Figure]
    recorded: Figure | None = None


@dataclass(frozen=True)
class Finding:
    """Words for a comparison that has been through `privacy.private`.

    For an ordered log, `recorded` has the share who really got each treatment and each quota's group, by its name.
    An imitation of the log always makes the commonest choice, so its use can be far from that.
    """

    comparison: Comparison
    recorded: Mapping[str, Estimate] = field(default_factory=dict)

    def __str__(self) -> str:
        return " ".join(self.sentence)

    @property
    def sentence(self) -> tuple[str, str]:
        """What the policy achieves, and what that is worth beside the guideline, or else beside a fixed list."""
        row = self.comparison.policy
        own, spared = self.line(row), min(row.quotas, key=lambda quota: quota.share, default=None)
        effort = "one trial" if row.max_trials == 1 else f"{own.trials.value} trials on average"
        use = f" and gives {_group(spared)} to {self.rate(spared.use).value}" if spared else ""
        figures = f"The policy finds the best outcome for {own.efficacy.value} of subjects in {effort}{use},"
        if self.measured:
            figures = f"The policy ends a mean of {own.regret.value} short of the best outcome, in {effort},"
        if self.comparison.guideline:
            return figures, self._against_guideline[1]
        worth = _WORTH[self.kind]
        return figures, f"{worth.removesuffix('.')} with these settings." if self.evidence_by_delta[1] else worth

    @property
    def tone(self) -> str:
        """The `kind` of the opening's verdict."""
        return self._against_guideline[0] if self.comparison.guideline else self.kind

    @property
    def against_lists(self) -> str:
        """The verdict that a guideline has taken the place of."""
        return _AGAINST_LISTS[self.kind] if self.comparison.guideline else ""

    @property
    def _against_guideline(self) -> tuple[str, str]:
        """Only a difference whose interval is clear of 0 is named."""
        contrast = self.comparison.guideline
        assert contrast is not None
        figures = [
            (contrast.first_choice, 1, "its first choice works more often", "its first choice works less often"),
            (contrast.efficacy, 1, "it finds the best outcome more often", "it finds the best outcome less often"),
            (contrast.trials, -1, "it takes fewer trials", "it takes more trials"),
            *((use, -1, f"it gives less {name}", f"it gives more {name}") for name, use in contrast.use.items()),
        ]
        gains = in_words([gain for one, sign, gain, _ in figures if min(sign * end for end in one.difference) > 0])
        losses = in_words([loss for one, sign, _, loss in figures if max(sign * end for end in one.difference) < 0])
        if gains and losses:
            return CHEAPER, f"and against the guideline {gains}, but {losses}."
        if gains:
            return BETTER, f"which beats the guideline: {gains}."
        if losses:
            return WORSE, f"but the guideline does better: against it, {losses}."
        return "cannot_tell", "but these data show no clear difference from the guideline."

    @property
    def lines(self) -> list[Line]:
        return [self.line(row) for row in (self.comparison.policy, *self.references)]

    @property
    def tiles(self) -> list[Tile]:
        lines, own = self.lines, self.comparison.policy
        tightest = sorted(range(len(own.quotas)), key=lambda place: own.quotas[place].share)[:_MOST_QUOTA_TILES]
        return [
            Tile("Best outcome found", [line.efficacy for line in lines]),
            *[Tile("Trials per subject", [line.trials for line in lines])] * (own.max_trials != 1),
            *[Tile("Cost per subject", [line.cost for line in lines])] * self.priced,
            Tile("Gap to the best", [line.regret for line in lines])
            if self.measured
            else Tile("First choice works", [line.first_choice for line in lines]),
            *(self._quota_use(place)._replace(title=f"Get {_group(own.quotas[place])}") for place in tightest),
        ]

    @property
    def table(self) -> tuple[list[str], list[list[str]]]:
        """The tiles, for a terminal or a notebook."""
        tiles = self.tiles
        rows = [[line.name, *(tile.figures[place].value for tile in tiles)] for place, line in enumerate(self.lines)]
        rows.insert(1, ["  95% interval", *(tile.figures[0].interval for tile in tiles)])
        if any(tile.recorded for tile in tiles):
            rows.append([RECORDED, *(tile.recorded.value if tile.recorded else "" for tile in tiles)])
        return ["", *(tile.title for tile in tiles)], rows

    @property
    def uses(self) -> list[Tile]:
        """The reserved groups, then the treatments that are given most. One that hardly anybody gets is not named."""
        rows, own = [self.comparison.policy, *self.references], self.comparison.policy
        groups = [self._quota_use(place) for place, quota in enumerate(own.quotas) if len(quota.treatments) > 1]
        most = {name: max(row.use[name].estimate for row in rows) for name in own.use}
        common = [name for name in most if not is_small(most[name] * self.comparison.subjects)]
        names = sorted(common, key=lambda name: -most[name])[:_MOST_USES]
        return groups + [self._use(name, [row.use[name] for row in rows]) for name in names]

    def _quota_use(self, place: int) -> Tile:
        quotas = [row.quotas[place] for row in (self.comparison.policy, *self.references)]
        return self._use(quotas[0].name, [quota.use for quota in quotas])

    def _use(self, name: str, uses: list[Estimate]) -> Tile:
        return Tile(name, list(map(self.rate, uses)), self.rate(self.recorded[name]) if self.recorded else None)

    @property
    def evidence(self) -> str:
        """The comparison's own verdict, without its claim."""
        return " ".join(filter(None, self.evidence_by_delta))

    @property
    def evidence_by_delta(self) -> tuple[str, str]:
        """At the policy's own δ, and at another if the verdict is better there."""
        own, start, other = self.comparison.verdict.text.partition(". ")[2].partition(AT_OTHER_DELTA)
        return own.strip(), re.sub(
            r"δ = (\d+(?:\.\d+)?)\b",
            lambda found: f"an accepted chance of a miss of {exact_percent(float(found[1]))} (δ)",
            start + other,
        )

    @property
    def caveat(self) -> str:
        """The tiles have the whole lists and the verdict lists that spend as much, so the two can seem to disagree."""
        own, lists = self.comparison.policy, [row for row in self.references if row.planner != "logged"]

        def found(row: Row) -> float:
            return -row.regret.estimate if self.measured else row.efficacy.estimate

        dearer = [row for row in lists if row.cost.estimate > own.cost.estimate]
        if self.kind == BETTER and any(found(row) > found(own) for row in dearer):
            return "A whole list finds more than the policy, but only by spending more."
        if self.kind in (WORSE, "as_good") and len(dearer) == len(lists):
            return "The policy spends less than the whole lists, but so does a list that is cut short."
        return ""

    @property
    def kind(self) -> str:
        """The verdict's finding, with "no_better" told apart as "as_good" or "cannot_tell"."""
        verdict = self.comparison.verdict
        if verdict.finding != NO_BETTER:
            return verdict.finding
        return "as_good" if verdict.conclusive else "cannot_tell"

    @property
    def references(self) -> list[Row]:
        """The whole lists, and then logged practice."""
        return sorted((row for row in self.comparison.baselines if row.use), key=lambda row: row.planner == "logged")

    @property
    def measured(self) -> bool:
        return self.comparison.verdict.measure != EFFICACY.name

    @property
    def priced(self) -> bool:
        return any(row.cost != row.trials for row in self.comparison.baselines)

    def line(self, row: Row) -> Line:
        name = BASELINE_NAMES.get(row.planner, "This policy")
        if row.planner == "ranked" and row.max_trials and row.max_trials != self.comparison.policy.max_trials:
            name = f"List cut to {counted(row.max_trials, 'trial')}"
        style = cost_style(self.comparison.policy.cost)
        trials, subjects = _figure(row.trials, ".2f"), self.comparison.subjects
        if row.max_trials != 1 and few_go_on(row.trials, subjects):
            trials = trials._replace(value=f"<{1 + math.ceil(100 * FEWEST_SHOWN / in_fives(subjects)) / 100:.2f}")
        return Line(
            name,
            self.rate(row.efficacy),
            trials,
            _figure(row.cost, style),
            self.rate(row.first_choice),
            [self.rate(quota.use) for quota in row.quotas],
            _figure(row.regret, regret_style(self.comparison.policy.regret)),
        )

    def rate(self, rate: Estimate) -> Figure:
        """Neither the figure nor its interval rounds to a certainty that it does not have."""
        value, low, high = (
            f"{share:.1%}".replace("100.0", "100") if share else "0%"
            for share in (rate.estimate, min(rate.low, 0.999), max(rate.high, 0.001))
        )
        if Rate.of(rate.estimate, self.comparison.subjects).is_bound or not 0.001 <= rate.estimate <= 0.999:
            value = self.share(rate.estimate)
        return Figure(value, f"{low} to {high}")

    def share(self, share: float) -> str:
        counts = Rate.of(share, self.comparison.subjects)
        return counts.text(1) if counts.is_bound else percent(share)


def exact_percent(share: float) -> str:
    """A setting such as δ, which unlike a chance is not rounded."""
    return f"{100 * share:.4g}%"


def _group(quota: QuotaUse) -> str:
    count = len(quota.treatments)
    return quota.name if count <= _MOST_NAMES else f"one of {count} reserved treatments"


def _figure(estimate: Estimate, style: str) -> Figure:
    return Figure(format(estimate.estimate, style), f"{estimate.low:{style}} to {estimate.high:{style}}")
