"""What `compare` finds."""

import textwrap
from dataclasses import dataclass

from trynext.evaluation.comparing.verdict import Verdict
from trynext.evaluation.contrast import Contrast
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import cost_style, method_text, regret_style
from trynext.evaluation.figures import AfterTrial
from trynext.evaluation.scoring.calibration import Calibration
from trynext.evaluation.use import QuotaUse, use_rows
from trynext.messages.display import Rows, counted, html_table, text_table

_WIDTH = 100
_TRIALS_SHOWN = (1, 2, 3, 5, 10)


@dataclass(frozen=True)
class Difference:
    """One way of searching minus another, on the same subjects."""

    efficacy: Estimate
    trials: Estimate
    cost: Estimate
    regret: Estimate

    def to_dict(self) -> dict[str, object]:
        return {name: estimate.to_dict() for name, estimate in vars(self).items()}


@dataclass(frozen=True)
class Row:
    """One way of searching, on held-out subjects.

    A baseline has no `model`, `delta` or `calibration`, and the planner "penalty" no `delta`. `versus` holds the
    differences from the full lists "ranked" and "portfolio" and, for an ordered log, from "logged" practice. Only those
    and the given policy have `best_by_trial` and `use`. `quotas` are the given policy's, even if the row has none.
    """

    model: str | None
    planner: str
    delta: float | None
    max_trials: int | None
    efficacy: Estimate
    trials: Estimate
    cost: Estimate
    calibration: Calibration | None
    poorly_covered: float
    best_by_trial: tuple[AfterTrial, ...]
    versus: dict[str, Difference]
    first_choice: Estimate
    use: dict[str, Estimate]
    quotas: tuple[QuotaUse, ...]
    regret: Estimate
    over_budget: Estimate | None

    @property
    def label(self) -> str:
        delta = None if self.delta is None else f"δ = {self.delta:g}"
        cap = self.max_trials and f"at most {counted(self.max_trials, 'trial')}"
        return ", ".join(part for part in (self.model, self.planner, delta, cap) if part)

    def to_dict(self) -> dict[str, object]:
        return {
            **vars(self),
            **{name: value.to_dict() for name, value in vars(self).items() if isinstance(value, Estimate)},
            "use": {name: use.to_dict() for name, use in self.use.items()},
            "quotas": [quota.to_dict() for quota in self.quotas],
            "calibration": self.calibration and self.calibration.to_dict(),
            "best_by_trial": [after.to_dict() for after in self.best_by_trial],
            "versus": {name: difference.to_dict() for name, difference in self.versus.items()},
        }


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` finds.

    Attributes
    ----------
    subjects, folds : int
        The number of subjects, and of folds.
    by_date : bool
        Whether those are the latest subjects alone, each searched by a policy that had learned from earlier ones.
    method : {"replay", "estimated"}
        Whether all outcomes were known, or some had to be filled in.
    policy : Row
        The row with the settings that were given.
    rows : tuple of Row
        One for each `model`, `planner` and `delta`, with `efficacy`, `trials`, `cost`, `regret`, `first_choice`,
        `over_budget`, `quotas`, `calibration` and `poorly_covered` as in `Evaluation`. `versus` has the differences in
        the first four from the full lists "ranked" and "portfolio" and, for an ordered log, from "logged" practice.
        Only those and `policy` have `best_by_trial` and `use`.
    baselines : tuple of Row
        The list "ranked" by rising `max_trials`, then in full, then "logged", then "portfolio" as "ranked". The lists
        have the policy's quotas, combinations and cap, and "logged" only its cap. A "guideline" comes last.
    verdict : Verdict
        The policy against the strongest fixed list, capped so as to spend the same. `gain` is the difference in
        efficacy or, where `measure` is "regret", the regret that the policy saves. `text` says it in words. `finding`
        is "better", "worse", "no_better", or "cheaper" if the policy spends less than any list but may find less.

        "no_better" means "as good" only if `conclusive` is true. Otherwise the data cannot tell, and
        `subjects_needed` is about how many subjects would. That is None if more of the same data would not.
    warnings : list of str
        What to know before trusting the figures.
    guideline : Contrast or None
        The policy against the guideline, if one was given: `first_choice`, `efficacy`, `trials`, and the `use` of each
        group with a quota. Each has the `policy`, the `guideline` and their paired `difference`. `rows` has the
        guideline's rows where the two differ most.

    Examples
    --------
    >>> cohort = trynext.TraitWorld(seed=0, treatments=3).panel(200, seed=0)
    >>> found = trynext.compare(cohort, trynext.SearchPolicy("smoothed"), planners=[], deltas=[], folds=2)
    >>> found.policy.versus["ranked"].trials.high < 0
    True
    >>> found.verdict.finding, found.verdict.conclusive
    ('no_better', False)
    """

    subjects: int
    method: str
    folds: int
    policy: Row
    rows: tuple[Row, ...]
    baselines: tuple[Row, ...]
    verdict: Verdict
    warnings: list[str]
    by_date: bool = False
    guideline: Contrast | None = None

    def to_dict(self) -> dict[str, object]:
        """The fields in JSON's types, as `trynext compare --json` prints them."""
        return {
            "subjects": self.subjects,
            "method": self.method,
            "folds": self.folds,
            "by_date": self.by_date,
            "policy": self.policy.to_dict(),
            "rows": [row.to_dict() for row in self.rows],
            "baselines": [row.to_dict() for row in self.baselines],
            "verdict": self.verdict.to_dict(),
            "warnings": list(self.warnings),
            **({"guideline": self.guideline.to_dict()} if self.guideline else {}),
        }

    def __str__(self) -> str:
        tables = [text_table(*table) for table in self._tables()]
        return "\n\n".join([self._heading(), *tables, textwrap.fill(self.verdict.text, _WIDTH)])

    def __repr__(self) -> str:
        policies, subjects = len(self.rows) + len(self.baselines), counted(self.subjects, "subject")
        return f"<Comparison of {policies} policies on {subjects} ({self.method}): {self.verdict.text}>"

    def _repr_html_(self) -> str:
        curves, *between, differences = self._tables()
        last = html_table(*differences, notes=[self.verdict.text, *self.warnings])
        return html_table(*curves, self._heading()) + "".join(html_table(*table) for table in between) + last

    def _heading(self) -> str:
        how = f"Cross-validated in {self.folds} folds."
        if self.by_date:
            how = "Tested on the latest subjects, by policies that had learned only from earlier ones."
        return f"{method_text(self.method, self.subjects)}\n{how} Intervals are 95%, and * marks your settings."

    def _tables(self) -> list[tuple[list[str], Rows]]:
        priced = any(row.cost != row.trials for row in self.baselines)
        columns, style = ["Efficacy", "Regret", "Trials", *["Cost"] * priced], cost_style(self.policy.cost)
        gap = regret_style(self.policy.regret)

        def figures(of: Row | Difference, sign: str = "") -> list[str]:
            efficacy = of.efficacy.points() if sign else of.efficacy.text(".1%")
            texts = [efficacy, of.regret.text(sign + gap), of.trials.text(f"{sign}.2f"), of.cost.text(sign + style)]
            return texts[: len(columns)]

        curves = [
            [
                row.label + " *" * (row is self.policy),
                *figures(row),
                *([row.over_budget.text(".1%")] if row.over_budget else []),
                *(quota.use.text(".1%") for quota in row.quotas),
                f"{1 - row.calibration.predicted:.1%}" if row.calibration else "",
            ]
            for row in (*self.rows, *self.baselines)
        ]
        differences = [[name, *figures(difference, "+z")] for name, difference in self.policy.versus.items()]
        reserved = [f"Get {quota.name}" for quota in self.policy.quotas]
        references = [row for row in self.baselines if row.use]
        uses = use_rows([row.use for row in (self.policy, *references)])
        progress = [row.best_by_trial for row in (self.policy, *references)]
        regrets = [
            [trial, *(own[min(trial, len(own)) - 1].regret.text(gap) for own in progress)]
            for trial in _TRIALS_SHOWN
            if trial <= max(map(len, progress))
        ]
        names = ["Your settings", *(row.planner for row in references)]
        return [
            (
                [
                    "Policy",
                    *columns,
                    *["Over budget"] * bool(self.policy.over_budget),
                    *reserved,
                    "Efficacy it expects",
                ],
                curves,
            ),
            (["Regret after trial", *names], regrets),
            (["Subjects who get", *names], uses),
            (["Your settings minus", *columns], differences),
            *(self.guideline.tables() if self.guideline else ()),
        ]
