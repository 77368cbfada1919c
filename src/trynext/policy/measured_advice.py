"""The figures and words of advice on measurements, in the outcome's own units and direction."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from trynext.data.schema import Schema
from trynext.messages.display import amount, amount_style, percent
from trynext.models.sampled import SampledBelief
from trynext.numerics.arrays import Outcomes
from trynext.planning.search import Outlook, Search
from trynext.policy.advice import THIN, THIN_NOTE, Advice, Interval

_UNCOVERED = " ?"
_RANGE = 0.05, 0.95
# The ranges come from a sample of about this many outcomes, with no fewer or more draws than these.
_CELLS, _SAMPLE_SIZES = 100_000, (1000, 10_000)


@dataclass(frozen=True, repr=False)
class MeasuredAdvice(Advice):
    _OUTCOMES, _SUPPORT = "Outcomes", ", by its best result"

    @staticmethod
    def _figures(schema: Schema, search: Search, history: Outcomes, outlook: Outlook) -> dict[str, list[float]]:
        own, sign, count = search.estimates(history[None], outlook), schema.scale.sign, len(history)
        size = int(np.clip(_CELLS // count, *_SAMPLE_SIZES))
        ordered = np.sort(cast(SampledBelief, search.belief).even_draws(history, size).T.copy())
        low, high = np.sort(sign * ordered[:, [int(share * size) for share in _RANGE]].T, axis=0)
        figures = {
            "expected": sign * own.outcomes[0],
            "low": low,
            "high": high,
            "gain": own.gains[0, :count],
            "chance_of_better": own.better[0],
            "cost": search.trial_costs(own).ravel()[:count],
        }
        return {name: list(map(_rounded, column.tolist())) for name, column in figures.items()}

    @staticmethod
    def _chance_of_top(search: Search, history: Outcomes, outlook: Outlook, parts: list[int]) -> None:
        return None

    @staticmethod
    def _interval(schema: Schema, low: float, high: float) -> Interval:
        return Interval(*sorted(_rounded(schema.scale.sign * end) for end in (low, high)))

    def _headline(self) -> list[str]:
        best = self.best_so_far
        found = best and f"{best.treatment} ({amount(float(best.outcome))})"
        if self.treatment is None:
            assert best is not None
            return [*self._staying(best, amount(float(best.outcome))), *self._why_stop(), self._chance()]
        after_a_trial = [self._chance(), f"Best so far: {found}."] if best else []
        if len(self.treatments) == 1:
            return [f"{self._move(self.treatment)} {self._prospect(self.treatment)}", *self._rivals(), *after_a_trial]
        parts = [f"{name}: {self._prospect(name)}" for name in self.treatments]
        return [
            f"{self._move(self.treatment)} The best of their results counts.",
            *parts,
            *self._rivals(),
            *after_a_trial,
        ]

    def _prospect(self, name: str) -> str:
        own, style = self.outcomes[name], self._style()
        expected = f"Expect {own['expected']:{style}}, and from {self._reach(name)} for 9 in 10 such subjects."
        if unsure := self.uncovered.get(name):
            ends = f"{unsure.low:{style}} to {unsure.high:{style}}"
            expected = f"The data show only that its mean outcome for such subjects is somewhere from {ends}."
        elif self.best_so_far:
            expected += f" It beats your best so far{self._margin()} for {percent(own['chance_of_better'])}."
        return expected + " Few such subjects had it." * (name in self.thin)

    def _chance(self) -> str:
        if self.outcomes and not self.chance_of_better:
            return f"In none of the model's draws does anything untried beat your best so far{self._margin()}."
        return super()._chance()

    def _expected_choice(self) -> str | None:
        """Readers expect the treatment with the best expected outcome."""
        style = self._style()
        shown = {name: format(own["expected"], style) for name, own in self.outcomes.items()}
        rival = max(self.outcomes, key=lambda name: self._schema.scale.sign * self.outcomes[name]["expected"])
        return None if shown[rival] in map(shown.get, self.treatments) else rival

    def _style(self) -> str:
        """Enough digits to tell the outcomes of the leading treatment apart."""
        own = self.outcomes[self._ranked()[0]]
        return "z" + amount_style(own["high"] - own["low"] or abs(own["expected"]), digits=2, fewest=0)

    def _reach(self, name: str) -> str:
        return f"{self.outcomes[name]['low']:{self._style()}} to {self.outcomes[name]['high']:{self._style()}}"

    def _ranked(self) -> list[str]:
        return sorted(self.outcomes, key=lambda name: (name not in self.treatments, -self.outcomes[name]["gain"]))

    def _table(self) -> tuple[list[str], list[list[str]]]:
        if not self.outcomes:
            return [], []
        style, started, priced = self._style(), self.best_so_far is not None, self._settings.has_costs

        def row(name: str) -> list[str]:
            own = self.outcomes[name]
            return [
                name + THIN * (name in self.thin) + _UNCOVERED * (name in self.uncovered),
                f"{own['expected']:{style}}",
                f"{own['low']:{style}} to {own['high']:{style}}",
                *[percent(own["chance_of_better"])] * started,
                *[f"{own['cost']:{amount_style(own['cost'])}}"] * priced,
            ]

        header = ["Untried", "Expected", "90% range", *["Beats best"] * started, *["Cost"] * priced]
        return header, list(map(row, self._ranked()))

    def _marks(self, rows: list[list[str]]) -> list[str]:
        shown = self._ranked()[: len(rows)]
        unknown = "? It was tried only after certain results, so these figures are partly the model's guess."
        return [note for note, names in ((THIN_NOTE, self.thin), (unknown, self.uncovered)) if set(names) & set(shown)]


def _rounded(figure: float) -> float:
    return float(f"{figure:.10g}") + 0.0
