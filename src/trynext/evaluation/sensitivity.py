"""How a policy's guarantee and its trials move with α, the bound on hidden confounding.

By the paper's Theorem 2, a confounder of strength α makes a log understate ρ by a factor of at most α. So a policy
that stops at δ/α keeps δ, and one that stops at a limit L is left with α·L.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import Profile
from trynext.evaluation.certify import require_delta
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate import evaluate_each
from trynext.evaluation.evaluate_result import ESTIMATED, REPLAY
from trynext.evaluation.inputs import read_for
from trynext.messages.arguments import number
from trynext.messages.display import Rows, html_table, text_table
from trynext.messages.errors import InputError
from trynext.messages.notice import Notice, Public
from trynext.numerics.arrays import distinct_rows
from trynext.policy.search_policy import SearchPolicy, advisor_of, lock_of
from trynext.runtime.progress import track

ALPHAS = (1.0, 1.5, 2.0, 3.0, 5.0)
MODEL = "model"
_MOST_PROFILES = 100
_SOURCES = {
    MODEL: "Trials are the model's own forecast for subjects like the training ones. Give data to measure them.",
    REPLAY: "Trials and efficacy are replayed on complete outcomes, with 95% intervals.",
    ESTIMATED: "Trials and efficacy are estimated from incomplete outcomes, with 95% intervals.",
}


@dataclass(frozen=True)
class AtAlpha:
    """Under a confounder of strength `alpha`, the policy as it stands keeps ρ at its stops within `guarantee`.

    With this `alpha` as its setting, it would stop at `limit`, keep δ, and have these `trials` and this `efficacy`.
    Without data, `efficacy` is None and `trials` has no interval.
    """

    alpha: float
    guarantee: float
    limit: float
    trials: Estimate | float
    efficacy: Estimate | None

    def to_dict(self) -> dict[str, object]:
        trials = self.trials.to_dict() if isinstance(self.trials, Estimate) else {"estimate": self.trials}
        return {**vars(self), "trials": trials, "efficacy": self.efficacy and self.efficacy.to_dict()}


@dataclass(frozen=True)
class Sensitivity:
    """What `sensitivity` finds.

    Attributes
    ----------
    delta, alpha : float
        The policy's own settings.
    method : {"model", "replay", "estimated"}
        Where the trials come from: the model's forecast, complete outcomes, or outcomes that were partly filled in.
    rows : tuple of AtAlpha
        One for each strength `alpha`, in rising order. Under such a confounder, the chance of better at the policy's
        stops is at most `guarantee`. With that α as its setting, the policy would stop at `limit`, keep δ, and have
        these `trials` and this `efficacy`. Without a cohort, `efficacy` is None and `trials` is a plain number.
    warnings : list of str
        What to know before trusting the figures.

    Examples
    --------
    >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.TraitWorld(seed=0, treatments=3).log(300, seed=0))
    >>> own, stronger = trynext.sensitivity(policy, alphas=[5]).rows
    >>> stronger.limit, stronger.trials > own.trials
    (0.01, True)
    """

    delta: float
    alpha: float
    method: str
    rows: tuple[AtAlpha, ...]
    warnings: list[str]

    def to_dict(self) -> dict[str, object]:
        """The fields in JSON's types, as `trynext sensitivity --json` prints them."""
        return {**vars(self), "rows": [row.to_dict() for row in self.rows]}

    def __str__(self) -> str:
        return "\n".join([self._caption(), "", text_table(*self._table()), "", *self._notes()])

    def _repr_html_(self) -> str:
        return html_table(*self._table(), self._caption(), [*self._notes(), *self.warnings])

    def _caption(self) -> str:
        return f"The policy has δ = {self.delta:g} and α = {self.alpha:g}. If a hidden confounder has the strength α:"

    def _table(self) -> tuple[Sequence[str], Rows]:
        header = ("α", "Guarantee as it stands", "Stop limit that keeps δ", "Trials", "Efficacy")
        shown = len(header) - (self.method == MODEL)
        return header[:shown], [_cells(row)[:shown] for row in self.rows]

    def _notes(self) -> list[str]:
        return [
            "The guarantee bounds the chance of better at a stop, if the model is right about the log.",
            "The trials are those of the policy with alpha set to that strength. No data can tell the strength.",
            _SOURCES[self.method],
        ]


def sensitivity(policy: SearchPolicy, cohort: Cohort | None = None, alphas: Sequence[float] = ALPHAS) -> Sensitivity:
    """Show what hidden confounding would leave of a policy's guarantee, and the trials that it takes to restore it.

    Parameters
    ----------
    policy : SearchPolicy
        A fitted policy whose planner obeys δ.
    cohort : Cohort, optional
        Held-out subjects on whom to measure trials and efficacy. Without them, the trials are the model's forecast.
    alphas : list of float
        The strengths of confounding to look at, each at least 1. The policy's own α is added.

    Returns
    -------
    Sensitivity

    Raises
    ------
    InputError
        If the policy is not fitted or ignores δ, a strength is under 1, or the cohort does not fit the policy.

    Examples
    --------
    >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.TraitWorld(seed=0, treatments=3).log(300, seed=0))
    >>> [(row.alpha, row.guarantee) for row in trynext.sensitivity(policy, alphas=[2, 4]).rows]
    [(1.0, 0.05), (2.0, 0.1), (4.0, 0.2)]
    """
    advisor = advisor_of(policy)
    require_delta(advisor, "it has no guarantee for alpha to protect")
    if isinstance(alphas, str) or not np.iterable(alphas):
        raise InputError(f"alphas must be a list of numbers, not {alphas!r}.")
    rule, alphas = advisor.settings.rule, [number(Notice("Each of --alphas"), alpha, 1) for alpha in alphas]
    by_alpha = {float(one.alpha): one for one in (policy.with_settings(alpha=a) for a in (*alphas, rule.alpha))}
    strengths = sorted(by_alpha)
    variants = [by_alpha[alpha] for alpha in strengths]
    limits = [(alpha, min(rule.delta * alpha / rule.alpha, 1.0), rule.delta / alpha) for alpha in strengths]
    method, warnings = MODEL, list(advisor.settings.warnings)
    if advisor.settings.max_trials or advisor.settings.budget:
        limit = "at the cap on trials" if advisor.settings.max_trials else "for the budget"
        warnings.append(
            Notice("The guarantee covers only the stops that δ allows, not those {limit}.", limit=Public(limit))
        )
    if cohort is None:
        with lock_of(policy):
            forecasts = list(track(map(_forecast_trials, variants), "Varying α", len(variants)))
        rows = [AtAlpha(*limit, trials, None) for limit, trials in zip(limits, forecasts, strict=True)]
    else:
        with lock_of(policy):
            measured = evaluate_each(variants, read_for(policy, cohort))
        rows = [AtAlpha(*limit, one.trials, one.efficacy) for limit, one in zip(limits, measured, strict=True)]
        own = measured[strengths.index(rule.alpha)]
        method, warnings = own.method, warnings + own.warnings
    if method == ESTIMATED:
        warnings.append(
            Notice(
                "Estimates from incomplete outcomes assume that there is no hidden confounding. If there is, the "
                "efficacy shown may be too high. Only complete outcomes can settle that."
            )
        )
    return Sensitivity(rule.delta, rule.alpha, method, tuple(rows), list(dict.fromkeys(warnings)))


def _forecast_trials(policy: SearchPolicy) -> float:
    """The mean over the training subjects' categories. The policy keeps no subject's numbers, so those are missing."""
    advisor = advisor_of(policy)
    fitted, records = advisor.fitted, advisor.fitted.evidence.records
    first, cell, _ = distinct_rows(records.cells)
    weights = np.bincount(cell, records.counts)
    if len(first) > _MOST_PROFILES:
        weights = np.random.default_rng(0).multinomial(_MOST_PROFILES, weights / weights.sum())
    numbers = np.full(len(fitted.schema.numeric), np.nan)
    blank = np.arange(len(fitted.schema.covariates)) < len(fitted.schema.categorical)
    plans = (fitted.plan(advisor.settings, Profile(records.cells[row], numbers, blank)) for row in first[weights > 0])
    return float(
        np.average(
            [plan.remaining(plan.search.start, plan.search.cap).trials for plan in plans], weights=weights[weights > 0]
        )
    )


def _cells(row: AtAlpha) -> list[str]:
    return [
        f"{row.alpha:g}",
        "none" if row.guarantee == 1 else f"{100 * row.guarantee:.3g}%",
        f"{100 * row.limit:.3g}%",
        row.trials.text() if isinstance(row.trials, Estimate) else f"{row.trials:.2f}",
        row.efficacy.text(".1%") if row.efficacy else "",
    ]
