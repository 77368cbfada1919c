"""From a subject's case, through a plan, to advice in the user's own names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trynext.arrays import Flags, Histories, distinct_rows
from trynext.data.schema import MISSING, UNTRIED, Profile
from trynext.errors import InputError, listed
from trynext.planning.plan import STOP, Plan
from trynext.policy.advice import DIGITS, Advice, Best, Intervals
from trynext.policy.cache import Cache
from trynext.policy.case import Case
from trynext.policy.certificate import Certificate
from trynext.policy.evidence import Evidence
from trynext.policy.fitted import Fitted
from trynext.policy.intervals import posterior_intervals
from trynext.policy.settings import Settings


@dataclass(frozen=True, eq=False)
class Advisor:
    fitted: Fitted
    settings: Settings
    certificate: Certificate | None = None
    _plans: Cache[Plan] = field(default_factory=Cache, repr=False)

    def allowed(self, case: Case) -> Flags:
        # A result in hand is evidence, so a treatment that no training subject had can still be the one to stay with.
        return (self.fitted.with_evidence(self.settings, case.profile) | (case.history != UNTRIED)) & ~case.excluded

    def plan(self, case: Case) -> Plan:
        allowed = self.allowed(case)
        key = self.fitted.key(case.profile), allowed.tobytes()
        return self._plans.get(key, lambda: self.fitted.plan(self.settings, case.profile, allowed))

    def advise(self, case: Case, intervals: bool = True) -> Advice:
        advice = next(self.advise_alike([case]))
        return replace(advice, intervals=self._intervals(case)) if intervals else advice

    def advise_alike(self, cases: Sequence[Case]) -> Iterator[Advice]:
        """Advice without intervals, for subjects who share one plan."""
        plan, histories = self.plan(cases[0]), np.array([case.history for case in cases])
        first, kind_of, _ = distinct_rows(histories)
        kinds = list(self._figures(plan, cases[0].profile, histories[first]))
        for case, kind in zip(cases, kind_of, strict=True):
            certificate, uncovered = self.cover(case, plan)
            warnings = [*self.warnings(case), *kinds[kind].warnings, *uncovered]
            yield replace(kinds[kind], certificate=certificate, warnings=warnings)

    def _figures(self, plan: Plan, profile: Profile, histories: Histories) -> Iterator[Advice]:
        """The part of the advice that only the plan and the history decide."""
        schema, evidence = self.fitted.schema, Evidence(self.fitted.training, profile)
        choices, outlook = plan.choose(histories), plan.search.look(histories)
        outcomes, chances = outlook.outcomes.round(DIGITS), outlook.chance.round(DIGITS).tolist()
        rests_on_data = ~plan.search.finished(histories) & self.fitted.is_learned
        for row, (history, choice) in enumerate(zip(histories, choices.tolist(), strict=True)):
            best = self.best(plan, history)
            if not (best if choice == STOP else 0 <= choice < len(history) and outlook.open[row, choice]):
                raise InputError("The planner must choose an untried, allowed treatment, or stop after a first trial.")
            remaining = plan.remaining(history)
            yield Advice(
                action="stop" if choice == STOP else "try",
                treatment=None if choice == STOP else schema.treatments[choice],
                best_so_far=best,
                chance_of_better=chances[row],
                expected_trials=round(remaining.trials, DIGITS),
                expected_trials_is_estimate=bool(remaining.is_estimate),
                expected_cost=float(f"{remaining.cost:.{DIGITS + 1}g}"),
                outcomes=self._by_name(outcomes[row].tolist(), outlook.open[row]),
                intervals=None,
                support=evidence.support(history),
                treatment_support=None if choice == STOP else evidence.treatment_support(history, choice),
                planner=plan.name,
                certificate=None,
                warnings=evidence.warnings(history, choice) if rests_on_data[row] else [],
                _schema=schema,
                _settings=self.settings,
            )

    def warnings(self, case: Case) -> list[str]:
        fitted, untried = self.fitted, case.history == UNTRIED
        warnings = [*self.settings.warnings, *case.warnings, *fitted.model.caveats(case.profile)]
        if fitted.is_learned:
            warnings += fitted.training.novelty_warnings(case.profile)
            left_out = not self.settings.allow_unobserved
            warnings += fitted.training.unobserved_warnings(case.profile, untried & ~case.excluded, left_out)
        if names := [fitted.schema.treatments[place] for place in np.flatnonzero(case.excluded & ~untried)]:
            warnings.append(
                f"{listed(names)}: tried but excluded. The result informs the model, but is not the best so far."
            )
        return warnings

    def best(self, plan: Plan, history: Histories) -> Best | None:
        """The treatment to stay with: the best result, then the lowest cost, then the first name."""
        search, schema = plan.search, self.fitted.schema
        level = int(search.best(history))
        if level == UNTRIED:
            return None
        place = np.where(search.allowed & (history == level), search.costs, np.inf).argmin()
        return Best(schema.treatments[place], schema.scale.levels[level])

    def _by_name(self, rows: list[list[Any]], wanted: Flags) -> dict[str, dict[str, Any]]:
        schema = self.fitted.schema
        return {
            schema.treatments[place]: dict(zip(schema.scale.levels, rows[place], strict=True))
            for place in np.flatnonzero(wanted)
        }

    def _intervals(self, case: Case) -> Intervals | None:
        training, search = self.fitted.training, self.plan(case).search
        profile = training.known_part(case.profile)
        if not (draws := self.fitted.model.draws(profile)):
            return None
        chance, outcomes = posterior_intervals(search, draws, case.history, training.fewest_results(profile))
        return Intervals(chance, self._by_name(outcomes, search.open(case.history)))

    def cover(self, case: Case, plan: Plan) -> tuple[Certificate | None, list[str]]:
        """The certificate if it covers this subject, and otherwise a warning that says why not."""
        if self.certificate and (reason := self._why_not_certified(case, plan)):
            return None, [f"The policy's certificate does not cover this subject: {reason}."]
        return self.certificate, []

    def _why_not_certified(self, case: Case, plan: Plan) -> str | None:
        if case.excluded.any():
            return "it was made without exclusions"
        if (case.profile.categories == MISSING).any() or np.isnan(case.profile.numbers).any():
            return "a covariate is missing or unseen"
        path = plan.search.start
        while (path != case.history).any():
            choice = plan.choose(path[None])[0]
            if choice == STOP or case.history[choice] == UNTRIED:
                return "the trials so far are not those that the policy advises"
            path[choice] = case.history[choice]
        return None
