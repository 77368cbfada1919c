"""From a subject's names to integers, through a plan, and back to names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trynext.arrays import Flags, Floats, Histories
from trynext.data.schema import MISSING, UNTRIED, Profile, Schema
from trynext.display import counted
from trynext.errors import InputError, listed
from trynext.planning.plan import STOP, Plan
from trynext.policy.advice import Advice, Best, Interval, Intervals
from trynext.policy.cache import Cache
from trynext.policy.certificate import Certificate
from trynext.policy.fitted import Fitted, profile_key
from trynext.policy.settings import Settings
from trynext.policy.training import ENOUGH_SUBJECTS


@dataclass(frozen=True, eq=False)
class Case:
    """One subject. `warnings` are those of reading the covariates."""

    profile: Profile
    history: Histories
    excluded: Flags
    warnings: tuple[str, ...] = ()

    @classmethod
    def named(cls, schema: Schema, given: Any, tried: Any, exclude: str | Iterable[str] | None) -> "Case":
        profile, warnings = schema.profile({} if given is None else given)
        excluded = np.zeros(len(schema.treatments), bool)
        names = () if exclude is None else [exclude] if isinstance(exclude, str | int) else exclude
        excluded[[schema.treatment_index(name) for name in names]] = True
        return cls(profile, _history(schema, {} if tried is None else tried), excluded, tuple(warnings))


def _history(schema: Schema, tried: Mapping[str, Any]) -> Histories:
    if not hasattr(tried, "items"):
        raise InputError(f"Give what was tried as a mapping from treatment to outcome, not as {tried!r}.")
    history = np.full(len(schema.treatments), UNTRIED, np.int8)
    for name, outcome in tried.items():
        treatment, level = schema.treatment_index(name), schema.scale.level_index(outcome)
        if UNTRIED not in (level, history[treatment]) and level != history[treatment]:
            levels = schema.scale.levels
            raise InputError(f"{name!r} has two outcomes, {levels[history[treatment]]!r} and {levels[level]!r}.")
        history[treatment] = max(level, history[treatment])
    return history


@dataclass(frozen=True, eq=False)
class Advisor:
    fitted: Fitted
    settings: Settings
    certificate: Certificate | None = None
    _plans: Cache[Plan] = field(default_factory=Cache, repr=False)

    def plan(self, case: Case) -> Plan:
        # A result in hand is evidence, so a treatment that no training subject had can still be the one to stay with.
        allowed = (self.fitted.with_evidence(self.settings, case.profile) | (case.history != UNTRIED)) & ~case.excluded
        key = profile_key(case.profile), allowed.tobytes()
        return self._plans.get(key, lambda: self.fitted.plan(self.settings, case.profile, allowed))

    def advise(self, case: Case, intervals: bool = True) -> Advice:
        schema, history, plan = self.fitted.schema, case.history, self.plan(case)
        profile = self.fitted.training.known_part(case.profile)
        choice = int(plan.choose(history[None])[0])
        outlook, remaining = plan.search.look(history[None]), plan.remaining(history)
        if choice != STOP and not outlook.open[0, choice]:
            raise InputError(f"The planner chose {schema.treatments[choice]!r}, which is tried or excluded.")
        figures = np.append(outlook.outcomes[0], outlook.chance)
        support = self.fitted.training.records.matching(profile.categories).support(history)

        warnings = self.warnings(case)
        if support < ENOUGH_SUBJECTS and self.fitted.model.name != "known" and not plan.search.finished(history):
            warnings.append(
                f"Only {counted(support, 'training subject')} had these categories and results, so the advice rests "
                "mostly on the model."
            )
        mismatch = self._why_not_certified(case, plan) if self.certificate else None
        if mismatch:
            warnings.append(f"The policy's certificate does not cover this subject: {mismatch}.")
        return Advice(
            "stop" if choice == STOP else "try",
            None if choice == STOP else schema.treatments[choice],
            self.best(plan, history),
            float(outlook.chance[0]),
            remaining.trials,
            remaining.is_estimate,
            remaining.cost,
            self._by_name(outlook.outcomes[0].tolist(), outlook.open[0]),
            self._intervals(plan, profile, history, figures) if intervals else None,
            support,
            plan.name,
            None if mismatch else self.certificate,
            warnings,
            schema.scale,
        )

    def warnings(self, case: Case) -> list[str]:
        fitted, untried = self.fitted, case.history == UNTRIED
        warnings = [*self.settings.warnings, *case.warnings, *fitted.model.caveats(case.profile)]
        if fitted.model.name != "known":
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

    def _intervals(self, plan: Plan, profile: Profile, history: Histories, figures: Floats) -> Intervals | None:
        """Normal intervals on the arcsine scale, since a few dozen draws are too few for quantiles."""
        outlooks = [replace(plan.search, belief=draw).look(history[None]) for draw in self.fitted.model.draws(profile)]
        if not outlooks:
            return None
        drawn = np.array([np.append(outlook.outcomes, outlook.chance) for outlook in outlooks])
        spread = 2 * np.arcsin(np.sqrt(drawn.clip(0, 1))).std(axis=0, ddof=1)
        centre = np.arcsin(np.sqrt(figures.clip(0, 1)))
        low, high = np.sin(np.clip([centre - spread, centre + spread], 0, np.pi / 2)) ** 2
        if spread[-1] < 1e-6:
            low[-1] = high[-1] = figures[-1]
        *outcomes, chance = map(Interval, np.minimum(low, figures).tolist(), np.maximum(high, figures).tolist())
        levels = len(plan.search.values)
        rows = [outcomes[start : start + levels] for start in range(0, len(outcomes), levels)]
        return Intervals(chance, self._by_name(rows, plan.search.open(history)))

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
