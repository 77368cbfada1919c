"""A comparison in the page's words."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from trynext.display import counted, percent
from trynext.evaluation.comparing.compare_result import Comparison, Row
from trynext.evaluation.comparing.verdict import NO_BETTER
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import cost_style
from trynext.report.privacy import FEWEST_SHOWN, Rate, few_go_on, in_fives

BASELINE_NAMES = {"ranked": "Fixed ranked list", "logged": "Logged practice", "portfolio": "Fixed portfolio"}


class Figure(NamedTuple):
    value: str
    interval: str

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})"


class Line(NamedTuple):
    """One way of searching, as a row of a table."""

    name: str
    efficacy: Figure
    trials: Figure
    cost: Figure


@dataclass(frozen=True)
class Finding:
    """Words for a comparison that has been through `privacy.private`."""

    comparison: Comparison

    def __str__(self) -> str:
        return " ".join([self.figures, *self.verdict])

    @property
    def figures(self) -> str:
        own = self.line(self.comparison.policy)
        rivals = []
        for row in self.references:
            line = self.line(row)
            who = "a fixed ranked list" if row.planner == "ranked" else "logged practice (imitated)"
            rivals.append(f"{line.efficacy} in {self._effort(line)} for {who}")
        return (
            f"The policy finds the best outcome within reach for {own.efficacy.value} of subjects (95% interval "
            f"{own.efficacy.interval}) in an average of {self._effort(own)}, against {', and '.join(rivals)}."
        )

    @property
    def verdict(self) -> tuple[str, str]:
        """The comparison's own verdict as one sentence: its claim, and the evidence."""
        text = re.sub(
            r"δ = (\d+(?:\.\d+)?)\b",
            lambda found: f"an accepted chance of a miss of {exact_percent(float(found[1]))} (δ)",
            self.comparison.verdict.text,
        )
        claim, *evidence = text.split(". ")
        return f"{claim}:", "; ".join(part[0].lower() + part[1:] for part in evidence)

    @property
    def kind(self) -> str:
        """The verdict's finding, with "no_better" told apart as "as_good" or "cannot_tell"."""
        verdict = self.comparison.verdict
        if verdict.finding != NO_BETTER:
            return verdict.finding
        return "as_good" if verdict.conclusive else "cannot_tell"

    @property
    def references(self) -> list[Row]:
        return [row for row in self.comparison.baselines if row.use]

    @property
    def priced(self) -> bool:
        return any(row.cost != row.trials for row in self.comparison.baselines)

    def line(self, row: Row) -> Line:
        name = BASELINE_NAMES.get(row.planner, "This policy")
        if row.max_trials:
            name = f"List cut to {counted(row.max_trials, 'trial')}"
        style = cost_style(self.comparison.policy.cost)
        trials, subjects = _figure(row.trials, ".2f"), self.comparison.subjects
        if row.max_trials != 1 and few_go_on(row.trials, subjects):
            trials = trials._replace(value=f"<{1 + math.ceil(100 * FEWEST_SHOWN / in_fives(subjects)) / 100:.2f}")
        return Line(name, self.rate(row.efficacy), trials, _figure(row.cost, style))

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

    def _effort(self, line: Line) -> str:
        return f"{line.trials.value} trials ({line.trials.interval})" + f" at a cost of {line.cost}" * self.priced


def exact_percent(share: float) -> str:
    """A setting such as δ, which unlike a chance is not rounded."""
    return f"{100 * share:.4g}%"


def _figure(estimate: Estimate, style: str) -> Figure:
    return Figure(format(estimate.estimate, style), f"{estimate.low:{style}} to {estimate.high:{style}}")
