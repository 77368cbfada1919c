"""What to do next for one subject, in words and as JSON."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from trynext.data.schema import Scale
from trynext.display import counted, html_table, percent, text_table
from trynext.policy.certificate import Certificate

_MOST_ROWS = 12


class Best(NamedTuple):
    treatment: str
    outcome: str


class Interval(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        return f"{percent(self.low)} to {percent(self.high)}"


class Intervals(NamedTuple):
    """95% posterior intervals, in the shape of the advice's own figures."""

    chance_of_better: Interval
    outcomes: dict[str, dict[str, Interval]]

    def to_dict(self) -> dict[str, Any]:
        outcomes = {
            treatment: {level: interval._asdict() for level, interval in levels.items()}
            for treatment, levels in self.outcomes.items()
        }
        return {"chance_of_better": self.chance_of_better._asdict(), "outcomes": outcomes}


@dataclass(frozen=True, repr=False)
class Advice:
    """`action` is "try" or "stop". The expected trials and cost are those still to come, this trial included."""

    action: str
    treatment: str | None
    best_so_far: Best | None
    chance_of_better: float
    expected_trials: float
    expected_trials_is_estimate: bool
    expected_cost: float
    outcomes: dict[str, dict[str, float]]
    intervals: Intervals | None
    support: int
    planner: str
    certificate: Certificate | None
    warnings: list[str]
    _scale: Scale = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: _plain(value) for name, value in vars(self).items() if not name.startswith("_")}

    def __str__(self) -> str:
        header, rows = self._table()
        table = [text_table(header, rows[:_MOST_ROWS])] if rows else []
        if len(rows) > _MOST_ROWS:
            table[0] += f"\n... and {len(rows) - _MOST_ROWS} more"
        return "\n\n".join(["\n".join(self._headline()), *table, "\n".join(self._details())])

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return html_table(*self._table(), " ".join(self._headline()), [*self._details(), *self.warnings])

    def _headline(self) -> list[str]:
        best, chance = self.best_so_far, percent(self.chance_of_better)
        if self.intervals and self.intervals.chance_of_better.low < self.intervals.chance_of_better.high:
            chance += f" (95% interval {self.intervals.chance_of_better})"
        beats = f"Chance that something untried beats your best so far: {chance}."
        if self.treatment is None:
            assert best is not None
            if best.outcome == self._scale.levels[0] and len(self._scale.levels) > 1:
                stay = f"If you stay with one of these, {best.treatment} is as good as any."
                return [f"Stop. Nothing tried has worked: {best.outcome} is the worst level. {stay}", beats]
            return [f"Stop, and stay with {best.treatment} ({best.outcome}).", beats]
        top = self._scale.levels[-1]
        does = f"works ({top})" if self._scale.is_susceptibility else f"reaches the best level ({top})"
        share = percent(self.outcomes[self.treatment][top])
        if self.intervals:
            share += f" of such subjects (95% interval {self.intervals.outcomes[self.treatment][top]})"
        lines = [f"Try {self.treatment}. It {does} for {share}{'' if self.intervals else ' of such subjects'}."]
        return [*lines, beats, f"Best so far: {best.treatment} ({best.outcome})."] if best else lines

    def _details(self) -> list[str]:
        lines = []
        if self.treatment is not None:
            about = "about " if self.expected_trials_is_estimate else ""
            cost = "" if self.expected_cost == self.expected_trials else f", at a cost of {self.expected_cost:,.2f}"
            lines.append(f"Expect {about}{self.expected_trials:.2f} more trials{cost} (planner: {self.planner}).")
        lines.append(f"Support: {counted(self.support, 'training subject')} like this one.")
        lines.append(f"Levels: {self._scale.describe()}")
        return [*lines, str(self.certificate)] if self.certificate else lines

    def _table(self) -> tuple[list[str], list[list[str]]]:
        levels = self._scale.levels
        ranked = sorted(self.outcomes, key=lambda name: (name != self.treatment, -self.outcomes[name][levels[-1]]))
        return ["Untried", *levels], [[name, *map(percent, self.outcomes[name].values())] for name in ranked]


def _plain(value: Any) -> Any:
    if isinstance(value, Best):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.to_dict() if hasattr(value, "to_dict") else list(value) if isinstance(value, list) else value
