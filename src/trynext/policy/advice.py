"""What to do next for one subject, in words and as JSON."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from trynext.data.schema import Schema
from trynext.messages.display import amount, counted, html_table, in_words, percent, text_table
from trynext.messages.errors import listed
from trynext.models.levels import level_ceilings
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import DIGITS, Outcomes
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.planning.search import Outlook, Search
from trynext.policy.certificate import Certificate
from trynext.policy.settings import JOINT, Settings

_MOST_ROWS, _MOST_LEFT_OUT = 12, 6
THIN, _UNKNOWN = " *", "?"
THIN_NOTE = f"* Fewer than {ENOUGH_SUBJECTS} such subjects had a result for it, so this rests mostly on the model."


class Best(NamedTuple):
    treatment: str
    outcome: str | float


class Interval(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        return f"{percent(self.low)} to {percent(self.high)}"

    def _aside(self) -> str:
        """Empty where the two ends would read the same."""
        same = percent(self.low) == percent(self.high) or self.low > 0.999 or self.high < 0.001
        return "" if same else f" (95% interval {self})"


class Intervals(NamedTuple):
    """95% posterior intervals, in the shape of the advice's own figures."""

    chance_of_better: Interval
    outcomes: dict[str, dict[str, Interval]]
    chance_of_best_level: Interval | None = None

    def to_dict(self) -> dict[str, object]:
        outcomes = {
            treatment: {level: interval._asdict() for level, interval in levels.items()}
            for treatment, levels in self.outcomes.items()
        }
        top = _plain(self.chance_of_best_level)
        return {"chance_of_better": self.chance_of_better._asdict(), "outcomes": outcomes, "chance_of_best_level": top}


@dataclass(frozen=True, repr=False)
class Advice:
    """What to do next for one subject, as `SearchPolicy.next` gives it. Print it for the same in sentences.

    Attributes
    ----------
    action : {"try", "stop"}
        Whether to make another trial.
    treatment : str or None
        The treatment to try, or a combination as in "a + b". None on a stop.
    treatments : list of str
        What to try now: one name, several for a combination, and none on a stop.
    chance_of_best_level : float or None
        The chance that this trial gives the best level, in any of its parts. None on a stop, and on measurements.
    change : {"keep", "switch", "step down"} or None
        How `treatments` differ from what the subject has `started`. None if nothing was, and on a stop.
    capped : bool
        Whether the search stops only for `max_trials` or the `budget`. The chance of better may then be above δ.
    best_so_far : Best or None
        The `treatment` to stay with, and its `outcome`: a level's name or a measurement. None before the first result.
        Among equal results it is the most preferred, and then the cheapest.
    ties : list of str
        The other treatments that were tried and gave that same outcome.
    implied : dict
        The level that the rules conclude from the results so far, for each treatment that may still be stayed with.
    chance_of_better : float
        The chance that something untried beats the best so far by more than ε.
    expected_trials, expected_cost : float
        The trials and the cost still to come, this trial included.
    expected_trials_is_estimate : bool
        Whether those two are approximate, because the whole plan is too large to add up.
    outcomes : dict
        For each treatment that may still be tried, the chance of each level. On measurements: the `expected`
        outcome, the range from `low` to `high` that holds 90% of such subjects' outcomes, the expected `gain` over the
        best so far, its own `chance_of_better`, and its expected `cost`.
    intervals : Intervals or None
        95% intervals, each with `low` and `high`, for `chance_of_better`, `chance_of_best_level` and `outcomes`. Only
        the model "latent" has them.
    support : int
        The training subjects with these categories and results. A group counts once. On measurements, only the best
        result counts, and one in the same third of all results matches it.
    treatment_support : int or None
        Those of them who had a result for all of `treatments`. None on a stop.
    planner : str
        The planner that chose.
    certificate : Certificate or None
        The policy's certificate, if it covers this subject.
    warnings : list of str
        What to know before acting on the advice.
    left_out : dict
        The reason, for each treatment that a rule bars or that lacks evidence among such subjects. Those treatments are
        not advised, and do not count in the chance of better.
    thin : list of str
        The treatments whose chances have fewer than 30 such subjects behind them, and so rest mostly on the model.
    uncovered : dict
        The treatments that were tried only after certain results, or never on some of the kinds of subject that this
        one may be. Each has the range, `low` to `high`, that the data allow for its chance of the best level, or for
        its expected measurement. Trust that over `outcomes`.
    close_calls : list of str
        The treatments and combinations that are about as good a choice as the advised one.

    Examples
    --------
    >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.HospitalWorld().panel(500, seed=0))
    >>> advice = policy.next(tried={"cefepime": "R", "tobramycin": "S"})
    >>> advice.action, advice.best_so_far.treatment, advice.chance_of_better, advice.left_out
    ('stop', 'tobramycin', 0.0, {})
    """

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
    treatment_support: int | None
    planner: str
    certificate: Certificate | None
    warnings: list[str]
    _schema: Schema = field(compare=False)
    _settings: Settings = field(compare=False)
    left_out: dict[str, str] = field(default_factory=dict)
    thin: list[str] = field(default_factory=list)
    uncovered: dict[str, Interval] = field(default_factory=dict)
    close_calls: list[str] = field(default_factory=list)
    treatments: list[str] = field(default_factory=list)
    chance_of_best_level: float | None = None
    capped: bool = False
    change: str | None = None
    _started: list[str] = field(default_factory=list, compare=False)
    ties: list[str] = field(default_factory=list)
    implied: dict[str, str] = field(default_factory=dict)
    _reasons: dict[str, str] = field(default_factory=dict, compare=False)
    _ranks: dict[str, int] = field(default_factory=dict, compare=False)
    _spared: list[str] = field(default_factory=list, compare=False)
    _at_cap: bool = field(default=True, compare=False)
    _reason: str | None = field(default=None, compare=False)
    _better_is_barred: bool = field(default=False, compare=False)

    # The name of the outcomes, and how the support after a result is counted.
    _OUTCOMES, _SUPPORT = "Levels", ""

    @staticmethod
    def _figures(schema: Schema, search: Search, history: Outcomes, outlook: Outlook) -> dict[str, list[float]]:
        """What `outcomes` says of each treatment. The outlook is that of this one history."""
        chances = search.estimates(history[None], outlook).outcomes[0].round(DIGITS)
        return dict(zip(schema.scale.levels, chances.T.tolist(), strict=True))

    @staticmethod
    def _chance_of_top(search: Search, history: Outcomes, outlook: Outlook, parts: list[int]) -> float | None:
        estimate = search.belief.estimate or search.belief
        if len(parts) > 1 and isinstance(estimate, Mixture):
            return round(float(estimate.posterior(history[None])[0] @ estimate.any_at_top(parts)), DIGITS)
        return float(search.estimates(history[None], outlook).outcomes[0, parts[0], -1].round(DIGITS))

    @staticmethod
    def _interval(schema: Schema, low: float, high: float) -> Interval:
        return Interval(round(low, DIGITS), round(high, DIGITS))

    def to_dict(self) -> dict[str, object]:
        """The fields in JSON's types, as `trynext next --json` prints them."""
        return {name: _plain(value) for name, value in vars(self).items() if not name.startswith("_")}

    def __str__(self) -> str:
        header, rows = self._table()
        table = [text_table(header, rows[:_MOST_ROWS])] if rows else []
        if len(rows) > _MOST_ROWS:
            table[0] += f"\n... and {len(rows) - _MOST_ROWS} more"
        table = ["\n".join([*table, *self._marks(rows[:_MOST_ROWS])])] if table else []
        return "\n\n".join(["\n".join(self._headline()), *table, "\n".join(self._details())])

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        headline, header, rows, notes = self.wording()
        return html_table(header, rows, " ".join(headline), [*notes, *self.warnings])

    def wording(self) -> tuple[list[str], list[str], list[list[str]], list[str]]:
        """For a page: the first sentences, the header and the rows of the table, and the notes under it.

        :meta private:
        """
        header, rows = self._table()
        return self._headline(), header, rows, [*self._marks(rows), *self._details()]

    def _headline(self) -> list[str]:
        best = self.best_so_far
        if self.treatment is not None:
            after_a_trial = [self._chance(), self._so_far(best)] if best else []
            return [self._proposal(self.treatment) + self._lesser_gain(self.treatment), *self._rivals(), *after_a_trial]
        assert best is not None
        why = self._why_stop()
        if self._has_failed:
            return [f"Stop. {self._so_far(best)}", *why, self._chance()]
        return [*self._staying(best, str(best.outcome)), *why, self._chance()]

    @property
    def _has_failed(self) -> bool:
        """Whether the best so far is the worst level, which is nothing to stay with."""
        scale, best = self._schema.scale, self.best_so_far
        return best is not None and not scale.continuous and len(scale.levels) > 1 and best.outcome == scale.levels[0]

    def _so_far(self, best: Best) -> str:
        if not self._has_failed:
            return f"Best so far: {best.treatment} ({best.outcome})."
        if self._better_is_barred:
            return "Nothing that may still be given has worked."
        return f"Nothing has worked: every result is {best.outcome}."

    def _beats(self) -> str:
        mark = self.best_so_far.outcome if self.best_so_far and self._has_failed else "your best so far"
        return f"beats {mark}{self._margin()}"

    def _staying(self, best: Best, outcome: str) -> list[str]:
        """Which of the tried treatments the subject is on now is not known."""
        rank = self._ranks.get(best.treatment, 0)
        lesser = [name for name in self.ties if self._ranks.get(name, 0) > rank]
        equal = [name for name in self.ties if name not in lesser]
        lines = [f"Stop, and stay with {best.treatment} ({outcome})."]
        if best.treatment in self.implied:
            move = "step down" if lesser else "change"
            lines = [f"Stop, and {move} to {best.treatment} ({outcome} by a rule). {self._reason_for(best.treatment)}"]
        elif others := _some(lesser, "or"):
            lines.append(f"If the subject is on {others}, step down to {best.treatment}, which is preferred.")
        return lines + [f"{_some(equal)} gave the same result."] * bool(equal)

    def _reason_for(self, treatment: str) -> str:
        return self._reasons[treatment].rstrip(".") + "."

    def _move(self, treatment: str) -> str:
        """The first sentence of advice to go on."""
        if self.change is None:
            return f"Try {treatment}{' together' * (len(self.treatments) > 1)}."
        if self.change == "keep":
            return f"Keep {treatment}."
        return f"{self.change.capitalize()} from {JOINT.join(self._started)} to {treatment}."

    def _why_stop(self) -> list[str]:
        cap, budget = self._settings.max_trials, self._settings.budget
        limit = f"cap of {counted(cap or 0, 'trial')}" if self._at_cap else f"budget of {amount(budget or 0)}"
        return [f"This stop is for the {limit}, not because more trials are unlikely to help."] * self.capped

    def _proposal(self, treatment: str) -> str:
        top = self._schema.scale.levels[-1]
        does = f"works ({top})" if self._schema.scale.is_susceptibility else f"reaches the best level ({top})"
        if len(self.treatments) > 1:
            return f"{self._move(treatment)} {self._together(does)}"
        interval = self.intervals.outcomes[treatment][top]._aside() if self.intervals else ""
        if treatment in self.uncovered:
            reach = f"somewhere from {self._range(treatment)}"
            return f"{self._move(treatment)} The data show only that it {does} for {reach} of such subjects."
        thin = " Few such subjects had it." if treatment in self.thin else ""
        chance = percent(self.outcomes[treatment][top])
        return f"{self._move(treatment)} It {does} for {chance} of such subjects{interval}.{thin}"

    def _together(self, does: str) -> str:
        interval = self.intervals and self.intervals.chance_of_best_level
        if unsure := [name for name in self.treatments if name in self.uncovered]:
            low = max(self.uncovered[name].low if name in unsure else self._top(name) for name in self.treatments)
            reach = f"somewhere from {interval}" if interval else f"{percent(low)} or more"
            return f"The data show only that at least one {does} for {reach} of such subjects."
        chance, best = percent(self.chance_of_best_level or 0), max(self.treatments, key=self._top)
        return (
            f"At least one {does} for {chance} of such subjects{interval._aside() if interval else ''}, against "
            f"{percent(self._top(best))} for {best} alone."
        )

    def _top(self, treatment: str) -> float:
        return self.outcomes[treatment][self._schema.scale.levels[-1]]

    def _range(self, treatment: str) -> Interval:
        top = self._schema.scale.levels[-1]
        return self.intervals.outcomes[treatment][top] if self.intervals else self.uncovered[treatment]

    def _rivals(self) -> list[str]:
        verb = "are" if len(self.close_calls) > 1 else "is"
        return [f"It is a close call: {_some(self.close_calls)} {verb} about as good."] if self.close_calls else []

    def _lesser_gain(self, treatment: str) -> str:
        """Late in a search, a trial is often worth it for a level under the best."""
        if self.best_so_far is None or treatment in self.uncovered or len(self.treatments) > 1:
            return ""
        ceilings = level_ceilings(np.array(self._schema.scale.values), self._settings.rule.epsilon)
        better = self._schema.scale.levels[
            ceilings[self._schema.scale.levels.index(str(self.best_so_far.outcome))] + 1 :
        ]
        chances = [self.outcomes[treatment][level] for level in better]
        share = percent(round(sum(chances), 10))
        if not chances or share == percent(chances[-1]):
            return ""
        return f" It {self._beats()} for {share}."

    def _margin(self) -> str:
        epsilon = self._settings.rule.epsilon
        return f" by more than {epsilon:g}" if epsilon else ""

    def _chance(self) -> str:
        best, top = self.best_so_far, self._schema.scale.levels[-1]
        if self.left_out.keys() - self._reasons.keys() and not self.outcomes and best and best.outcome != top:
            return (
                "No treatment with evidence is left. The data cannot say whether one that is left out would do better."
            )
        bound = self._settings.rule.bound
        kind = "" if bound == "exact" else f" ({bound} bound)"
        # With many treatments left the chance rounds to 1, but it is no certainty.
        chance = percent(min(self.chance_of_better, 1 if kind else 0.9999))
        chance += self.intervals.chance_of_better._aside() if self.intervals else ""
        return f"Chance that something untried {self._beats()}{kind}: {chance}."

    def _details(self) -> list[str]:
        lines = [] if self.treatment is None else [*self._why_not(), self._expectation()]
        lines += [
            self._support(),
            *self._left_out(),
            f"{self._OUTCOMES}: {self._schema.scale.describe()}.",
        ]
        return [*lines, str(self.certificate)] if self.certificate else lines

    def _expected_choice(self) -> str | None:
        """Readers expect the treatment that is likeliest to reach the best level. None if the advice is as good."""
        rival = max(self.outcomes, key=self._top)
        return rival if self._top(rival) > (self.chance_of_best_level or 0) + 0.01 else None

    def _why_not(self) -> list[str]:
        rival, plans = self._expected_choice(), self._settings.plans
        if rival is None or not self._reason:
            return []
        if rival in self._spared:
            return [f"Why not {rival}? It has a quota, and is kept for those who need it more."]
        if max(self._ranks.get(name, 0) for name in self.treatments) < self._ranks.get(rival, 0):
            margin, why = self._settings.margin, "already started" if self.change == "keep" else "preferred"
            return [
                f"Why not {rival}? {self.treatment} is {why}, which is worth up to {margin:g} more expected trials."
            ]
        if rival in self.uncovered and not self._settings.allow_unobserved and not plans.is_baseline:
            return [f"Why not {rival}? The data do not show that it does better at this point."]
        weighed = "costs and the budget" if self._settings.budget else "costs"
        costs = f" It also weighs {weighed}." if self._settings.has_costs and not plans.is_baseline else ""
        return [f"Why not {rival}? {self._reason}{costs}"]

    def _expectation(self) -> str:
        about = "about " if self.expected_trials_is_estimate else ""
        span = "from here, this one included" if self.best_so_far else "in all"
        cost = f"{self.expected_cost:,.2f}" if self.expected_cost >= 0.1 else f"{self.expected_cost:.2g}"
        price = f", at a cost of {cost}" if self._settings.has_costs else ""
        return f"Expect {about}{self.expected_trials:.2f} trials {span}{price} (planner: {self.planner})."

    def _support(self) -> str:
        numbers = ", not counting numeric covariates" if self._schema.numeric else ""
        numbers = self._SUPPORT * bool(self.best_so_far) + numbers
        line = f"Support: {counted(self.support, 'training subject')} like this one{numbers}."
        if self.treatment_support in (None, self.support):
            return line
        some = f"{self.treatment_support:,}" if self.treatment_support else "None"
        return f"{line} {some} of them had a result for {' and '.join(self.treatments)}."

    def _left_out(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        ruled = [names for names in by_reason.values() if names[0] in self._reasons]
        implied = _some([f"{name} ({level})" for name, level in self.implied.items()])
        lines = [f"The rules conclude from these results: {implied}."] if implied else []
        lines += [
            f"Left out by a rule: {_some(names)}. {self._reason_for(names[0])}" for names in ruled[:_MOST_LEFT_OUT]
        ]
        if others := [name for names in ruled[_MOST_LEFT_OUT:] for name in names]:
            lines.append(f"Left out by other rules: {_some(others)}.")
        return lines + [
            f"Left out, with {reason}: {listed(names, _MOST_LEFT_OUT)}."
            for reason, names in by_reason.items()
            if names[0] not in self._reasons
        ]

    def _table(self) -> tuple[list[str], list[list[str]]]:
        levels = self._schema.scale.levels

        def promise(name: str) -> float:
            return self.uncovered[name].low if name in self.uncovered else self.outcomes[name][levels[-1]]

        def row(name: str) -> list[str]:
            chances = list(map(percent, self.outcomes[name].values()))
            if name in self.uncovered:
                chances = [*[_UNKNOWN] * (len(levels) - 1), str(self._range(name))]
            return [name + THIN * (name in self.thin), *chances]

        ranked = sorted(self.outcomes, key=lambda name: (name not in self.treatments, -promise(name)))
        return ["Untried", *levels], list(map(row, ranked))

    def _marks(self, rows: list[list[str]]) -> list[str]:
        """What the marks in these rows of the table mean."""
        unknown = (
            f"{_UNKNOWN} Some treatments were tried only after certain results, or never on some kinds of subject, so "
            "the data allow this whole range."
        )
        marked = {name + THIN for name in self.thin}
        return [THIN_NOTE] * any(row[0] in marked for row in rows) + [unknown] * any(
            _UNKNOWN in row[1:] for row in rows
        )


def _some(names: list[str], conjunction: str = "and") -> str:
    shown = names if len(names) <= _MOST_ROWS else [*names[: _MOST_ROWS - 1], f"{len(names) - _MOST_ROWS + 1} more"]
    return in_words(shown, conjunction)


def _plain(value: Any) -> Any:
    if isinstance(value, Best | Interval):
        return value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.to_dict() if hasattr(value, "to_dict") else list(value) if isinstance(value, list) else value
