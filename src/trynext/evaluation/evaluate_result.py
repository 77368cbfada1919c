"""What `evaluate` finds."""

from dataclasses import dataclass

from trynext.data.cells.text import number_in
from trynext.data.scale import Scale
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.figures import AfterTrial, outcome_values
from trynext.evaluation.scoring.calibration import Calibration
from trynext.evaluation.use import QuotaUse, use_rows
from trynext.messages.display import Rows, amount, amount_style, counted, html_table, percent, text_table
from trynext.messages.notice import Notice, Public, Share
from trynext.numerics.rates import FEW_SUBJECTS

REPLAY, ESTIMATED = "replay", "estimated"
_NOTABLE_SHARE = 0.05
_MOST_TRIALS_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` finds: a policy's means over subjects, with 95% intervals.

    Attributes
    ----------
    subjects : int
        The number of subjects.
    method : {"replay", "estimated"}
        Whether all outcomes were known, or some had to be filled in.
    efficacy : Estimate
        The share of the subjects who end with their best possible outcome, to within ε.
    trials, cost : Estimate
        The mean for one subject. Where the data have costs, those are the ones really paid.
    regret : Estimate
        The mean gap from the outcome that a subject ends with to its best possible one, in the units of ε.
    first_choice : Estimate
        The share of the subjects whose first trial gives the best level or, to within ε, their best measurement.
    over_budget : Estimate or None
        The share of the subjects whose trials cost more than the policy's `budget`, if it has one.
    use : dict
        For each treatment, the `Estimate` of the share of the subjects who get it.
    quotas : tuple of QuotaUse
        For each quota: its `treatments`, its `share`, and the `use` of any of them.
    best_by_trial : tuple of AfterTrial
        After each `trial`: the mean `best` outcome so far, its `regret`, the share whose best is each of the
        `levels`, and the share still `searching`.
    calibration : Calibration or None
        The miss rate that the policy `predicted`, and the share that it `missed`. `bins` has both again, by the
        chance of better at the stop. A guideline predicts nothing, and has None.
    poorly_covered : float
        The share of the subjects whose figures need an outcome that was filled in with hardly any data behind it.
        It is 0 in a replay.
    warnings : list of str
        What to know before trusting the figures.

    Examples
    --------
    >>> world = trynext.TraitWorld(seed=0, treatments=3)
    >>> policy = trynext.SearchPolicy("smoothed").fit(world.log(300, seed=0))
    >>> found = trynext.evaluate(policy, world.panel(300, seed=1))
    >>> round(found.efficacy.estimate + found.calibration.missed.estimate, 6), found.best_by_trial[-1].searching
    (1.0, 0.0)
    """

    subjects: int
    method: str
    efficacy: Estimate
    trials: Estimate
    cost: Estimate
    best_by_trial: tuple[AfterTrial, ...]
    calibration: Calibration | None
    poorly_covered: float
    warnings: list[str]
    _scale: Scale
    _epsilon: float
    first_choice: Estimate
    use: dict[str, Estimate]
    quotas: tuple[QuotaUse, ...]
    regret: Estimate
    over_budget: Estimate | None
    _budget: float | None

    def to_dict(self) -> dict[str, object]:
        """The fields in JSON's types, as `trynext evaluate --json` prints them."""
        return {
            "subjects": self.subjects,
            "method": self.method,
            "efficacy": self.efficacy.to_dict(),
            "trials": self.trials.to_dict(),
            "cost": self.cost.to_dict(),
            "regret": self.regret.to_dict(),
            "over_budget": self.over_budget and self.over_budget.to_dict(),
            "first_choice": self.first_choice.to_dict(),
            "use": {name: use.to_dict() for name, use in self.use.items()},
            "quotas": [quota.to_dict() for quota in self.quotas],
            "best_by_trial": [after.to_dict() for after in self.best_by_trial],
            "calibration": self.calibration and self.calibration.to_dict(),
            "poorly_covered": self.poorly_covered,
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        figures = "\n".join(f"{label + ':':<16}{text}" for label, text in self._figures())
        tables = [f"{caption}\n{text_table(header, rows)}" for caption, header, rows in self._tables()]
        return "\n\n".join([self._heading(), figures, *tables])

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {counted(self.subjects, 'subject')} ({self.method}): "
            f"efficacy {self.efficacy.text('.1%')}, trials {self.trials.text()}>"
        )

    def _repr_html_(self) -> str:
        figures = html_table(("Evaluation", ""), self._figures(), self._heading(), self.warnings)
        return figures + "".join(html_table(header, rows, caption) for caption, header, rows in self._tables())

    def _heading(self) -> str:
        return f"{method_text(self.method, self.subjects)} Intervals are 95%."

    def _figures(self) -> list[tuple[str, str]]:
        slack = f", to within ε = {self._epsilon:g}" if self._epsilon else ""
        figures = [
            ("Efficacy", f"{self.efficacy.text('.1%')} end with their best possible outcome{slack}"),
            ("Regret", f"{self.regret.text(regret_style(self.regret))} short of that outcome, on average"),
            ("Trials", f"{self.trials.text()} for each subject"),
        ]
        if self.cost != self.trials:
            figures.append(("Cost", f"{self.cost.text(cost_style(self.cost))} for each subject"))
        if self.over_budget:
            figures.append(
                ("Over budget", f"{self.over_budget.text('.1%')} cost more than {amount(self._budget or 0)}")
            )
        goal = f"their best{slack and slack + ','}" if self._scale.continuous else self._scale.levels[-1]
        figures.append(("First choice", f"{self.first_choice.text('.1%')} reach {goal} at once"))
        figures += [
            ("Quota", f"{one.use.text('.1%')} get {one.name}, of {100 * one.share:g}% allowed") for one in self.quotas
        ]
        if self.calibration:
            predicted, missed = self.calibration.predicted, self.calibration.missed
            figures.append(("Misses", f"{missed.estimate:.1%}, where the policy expects {predicted:.1%}"))
        if self.method == ESTIMATED:
            figures.append(("Poorly covered", f"{percent(self.poorly_covered)} of the subjects' searches"))
        return figures

    def _tables(self) -> list[tuple[str, tuple[str, ...], Rows]]:
        levels, values = self._scale.levels, outcome_values(self._scale)
        top, named = levels[-1], [number_in(level, "point") for level in levels] != values.tolist()
        units = f", from 0 for {levels[0]} to {values[-1]:g} for {top}" if named and not self._scale.continuous else ""
        shown = [*self.best_by_trial[:-1][: _MOST_TRIALS_SHOWN - 1], self.best_by_trial[-1]]
        style = regret_style(shown[0].regret)
        tops, means = ([], style) if self._scale.continuous else ([top], ".2f")
        progress = [
            (
                a.trial,
                a.best.text(means),
                a.regret.text(style),
                *(f"{a.levels[one]:.1%}" for one in tops),
                f"{a.searching:.1%}",
            )
            for a in shown
        ]
        stops = [
            (f"{one.low:.0%} to {one.high:.0%}", f"{one.subjects:,.0f}", f"{one.predicted:.1%}", one.missed.text(".1%"))
            for one in (self.calibration.bins if self.calibration else ())
        ]
        tables: list[tuple[str, tuple[str, ...], Rows]] = [
            (
                f"Best outcome so far{units}",
                ("Trial", "Mean", "Regret", *(f"At {one} (best)" for one in tops), "Go on"),
                progress,
            ),
            ("Use", ("Treatment", "Subjects who get it"), use_rows([self.use])),
            ("Stops while something could be better", ("Chance of better", "Subjects", "Expected", "Missed"), stops),
        ]
        return [table for table in tables if table[2]]


def method_text(method: str, subjects: int) -> str:
    if method == REPLAY:
        return f"Replayed on {counted(subjects, 'subject')} whose outcomes are all known."
    return f"Estimated from {counted(subjects, 'subject')} with untried outcomes, assuming no hidden confounding."


def cost_style(cost: Estimate) -> str:
    return ",.2f" if cost.high >= 0.1 else ".3g"


def regret_style(regret: Estimate) -> str:
    return amount_style(regret.high, digits=2, fewest=2 * (regret.high < 100))


def coverage_warnings(poorly_covered: float) -> list[str]:
    if poorly_covered < _NOTABLE_SHARE:
        return []
    return [
        Notice(
            "For {share} of the subjects, the figures need the outcome of a treatment that fewer than {few} subjects "
            "with a like history had. That part is the model's guess, and the intervals are wider for it. {check} "
            "shows what the data cover.",
            share=Share(poorly_covered),
            few=Public(FEW_SUBJECTS),
            check=Notice("`trynext check`", app="Step 2"),
        )
    ]
