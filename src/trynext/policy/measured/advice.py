"""The words of advice on measurements."""

from dataclasses import dataclass

from trynext.messages.display import amount, amount_style, percent
from trynext.policy.advice import THIN, THIN_NOTE, Advice

_UNCOVERED = " ?"


@dataclass(frozen=True, repr=False)
class MeasuredAdvice(Advice):
    def _headline(self) -> list[str]:
        best = self.best_so_far
        found = best and f"{best.treatment} ({amount(float(best.outcome))})"
        if self.treatment is None:
            return [f"Stop, and stay with {found}.", *self._why_stop(), self._chance()]
        own, style = self.outcomes[self.treatment], self._style()
        expected = (
            f"Expect {own['expected']:{style}}, and from {self._reach(self.treatment)} for 9 in 10 such subjects."
        )
        if unsure := self.uncovered.get(self.treatment):
            ends = f"{unsure.low:{style}} to {unsure.high:{style}}"
            expected = f"The data show only that its mean outcome for such subjects is somewhere from {ends}."
        elif best:
            expected += f" It beats your best so far{self._margin()} for {percent(own['chance_of_better'])}."
        thin = " Few such subjects had it." * (self.treatment in self.thin)
        after_a_trial = [self._chance(), f"Best so far: {found}."] if best else []
        return [f"Try {self.treatment}. {expected}{thin}", *self._rivals(), *after_a_trial]

    def _chance(self) -> str:
        if self.outcomes and not self.chance_of_better:
            return f"In none of the model's draws does anything untried beat your best so far{self._margin()}."
        return super()._chance()

    def _why_not(self) -> list[str]:
        """Readers expect the treatment with the best expected outcome."""
        sign, style = self._schema.scale.sign, self._style()
        rival, plans = max(self.outcomes, key=lambda name: sign * self.outcomes[name]["expected"]), self._settings.plans
        if len({format(self.outcomes[name]["expected"], style) for name in (rival, *self.treatments)}) == 1:
            return []
        if rival in self.uncovered and not plans.is_baseline:
            return [f"Why not {rival}? The data do not show that it does better at this point."]
        costs = " It also weighs costs." * (self._settings.has_costs and not plans.is_baseline)
        return [f"Why not {rival}? {plans.reason}{costs}"]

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
