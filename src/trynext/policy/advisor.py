"""From a subject's case, through a plan, to advice in the user's own names."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, groupby
from typing import Any, ClassVar

import numpy as np

from trynext.data.cells.text import as_text, fold
from trynext.data.schema import UNTRIED, Profile
from trynext.messages.display import amount, counted
from trynext.messages.errors import InputError, listed
from trynext.messages.naming import worded
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Flags, Floats, Histories, Outcomes, as_codes, distinct_rows, is_tried
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Outlook, Search
from trynext.policy.advice import DIGITS, Advice, Best, Interval, Intervals
from trynext.policy.backing import Backing
from trynext.policy.cache import Cache
from trynext.policy.case import Case
from trynext.policy.certificate import Certificate
from trynext.policy.close_calls import close_calls
from trynext.policy.fitted import Fitted
from trynext.policy.intervals import Counts, Drawn, posterior_intervals, top_interval
from trynext.policy.population import hidden
from trynext.policy.settings import Settings


@dataclass(frozen=True, eq=False)
class Advisor:
    fitted: Fitted
    settings: Settings
    certificate: Certificate | None = None
    advice_class: ClassVar[type[Advice]] = Advice
    _plans: Cache[Plan] = field(default_factory=Cache, repr=False)

    def case(self, given: Any, tried: Any, exclude: str | Iterable[str] | None) -> Case:
        schema = self.fitted.schema
        idle = compress(schema.covariates, self.fitted.without_effect)
        return Case.named(schema, given, tried, exclude, self.settings.late, idle)

    def allowed(self, case: Case) -> Flags:
        # A result in hand is evidence, so a treatment that no training subject had can still be the one to stay with.
        return (self.fitted.with_evidence(self.settings, case.profile) | case.tried) & ~case.excluded

    def as_known(self, case: Case) -> Case:
        """Before the first trial, the late covariates are not known."""
        if not self.settings.late or case.has_started:
            return case
        return replace(case, profile=hidden(case.profile, self.settings.is_late))

    def plan_key(self, case: Case) -> tuple[bytes, bytes, bytes | None]:
        """Equal for cases that share a plan."""
        key = self.fitted.key(case.profile, bool(self.settings.late))
        has_opening = bool(self.settings.late or self.settings.quotas) and not case.has_started
        return key, self.allowed(case).tobytes(), case.excluded.tobytes() if has_opening else None

    def plan(self, case: Case) -> Plan:
        """The plan from the case's history on."""
        fitted, settings = self.fitted, self.settings

        def make() -> Plan:
            if not case.has_started:
                return fitted.plan(settings, case.profile, case.excluded)
            prices = fitted.terms(settings, case.profile).prices
            return fitted.later_plan(settings, case.profile, prices, self.allowed(case))

        return self._plans.get(self.plan_key(case), make)

    def bands(self, history: Outcomes) -> Histories:
        """The levels by which the evidence is counted."""
        return history

    def backing(self, profile: Profile) -> Backing:
        return Backing(self.fitted, self.settings, profile)

    def advise(self, given: Case) -> Advice:
        """The advice with its intervals and close calls, which take longer than the rest."""
        case = self.as_known(given)
        plan, backing, (left, _) = self.plan(case), self.backing(case.profile), self.trials_left(case)
        advice, choice = next(self.advise_alike([given], backing)), int(plan.act(case.history[None], left)[0])
        drawn = self.drawn(case.profile, case.history)
        if drawn is not None:
            advice = replace(advice, intervals=self._intervals(case, backing, drawn, choice))
        if choice == STOP:
            return advice
        return replace(advice, close_calls=self.rivals(plan, case.history, left, choice, drawn))

    def drawn(self, profile: Profile, history: Histories) -> Drawn | None:
        """The history in each draw of the posterior, where the model has one."""
        draws = self.fitted.draws(self.settings, profile)
        return None if draws is None else Drawn(draws, history, draws.by_draw(history, draws.draw))

    def rivals(self, plan: Plan, history: Histories, left: int, choice: int, drawn: Drawn | None) -> list[str]:
        """The actions that are about as good as the advised one."""
        found = close_calls(plan, history, left, choice, drawn, self.fitted.model.widening)
        return [self.settings.label(self.fitted.schema, action) for action in found.tolist()]

    def trials_left(self, case: Case) -> tuple[int, list[str]]:
        """What the cap still allows, with a warning if the number of trials so far is a guess."""
        settings, tried, warnings = self.settings, case.tried, []
        if settings.max_trials is None:
            return len(tried) + 1, []
        trials = int(tried.sum())
        if settings.combining_flag and trials > 1:
            trials, followed = self._as_advised(case)
            if (rest := tried & ~followed).any():
                trials += settings.actions.fewest_trials(rest)
                warnings += [
                    f"These are not the advised trials, so for the cap they count as {counted(trials, 'trial')}."
                ]
        # Someone whose every trial was of an excluded treatment has nothing to stay with yet.
        return max(min(settings.max_trials, len(tried) + 1) - trials, int(not (tried & ~case.excluded).any())), warnings

    def _as_advised(self, case: Case) -> tuple[int, Flags]:
        """How many of the case's trials are those that the policy advises from the start, and their treatments."""
        tried, path = case.tried, self.case(None, None, None).history
        start = replace(case, history=path, excluded=case.excluded & ~tried)
        if not case.has_started or not self.allowed(self.as_known(start)).any():
            return 0, is_tried(path)
        plan, trials = self.plan(start), 0
        while (choice := int(plan.act(path[None], plan.search.cap - trials)[0])) != STOP:
            if not tried[parts := self.settings.actions.parts[choice]].all():
                break
            path, trials = np.where(np.isin(np.arange(len(path)), parts), case.history, path), trials + 1
            if (is_tried(path) == tried).all():
                break
        return trials, is_tried(path)

    def advise_alike(self, given: Sequence[Case], backing: Backing | None = None) -> Iterator[Advice]:
        """Advice without intervals and close calls, for subjects who share one plan."""
        cases = list(map(self.as_known, given))
        plan, histories = self.plan(cases[0]), np.array([case.history for case in cases])
        backing, names = backing or self.backing(cases[0].profile), self.fitted.schema.treatments
        lefts, guesses = zip(*map(self.trials_left, cases), strict=True)
        first, kind_of, _ = distinct_rows(np.array(lefts)[:, None], as_codes(histories))
        kinds: list[Advice] = []
        for left, rows in groupby(first.tolist(), lefts.__getitem__):
            kinds += self._figures(plan, backing, histories[list(rows)], left)
        reasons = {} if self.settings.allow_unobserved else backing.reasons_left_out
        for case, whole, kind, guess in zip(cases, given, kind_of, guesses, strict=True):
            certificate, uncovered = self.cover(case)
            early = self.early_warnings(whole, kinds[kind].treatments)
            warnings = [*self.warnings(case, backing), *early, *guess, *kinds[kind].warnings, *uncovered]
            warnings += self._overuse(case, kinds[kind])
            concerned = ~case.tried & ~case.excluded
            left_out = {names[place]: reason for place, reason in reasons.items() if concerned[place]}
            yield replace(kinds[kind], left_out=left_out, certificate=certificate, warnings=warnings)

    def _figures(self, plan: Plan, backing: Backing, histories: Histories, left: int) -> Iterator[Advice]:
        """The part of the advice that only the plan and the history decide."""
        schema, search, settings = self.fitted.schema, plan.search, self.settings
        outlook = search.look(histories)
        choices = plan.act(histories, left, outlook)
        chances = outlook.chance.round(DIGITS).tolist()
        for row, (history, choice) in enumerate(zip(histories, choices.tolist(), strict=True)):
            best, choosable = self.best(plan, history), outlook.open[row]
            if not (
                best
                if choice == STOP
                else 0 <= choice < len(search.actions) and search.actions.within(choosable)[choice]
            ):
                raise InputError("The planner must choose an untried, allowed treatment, or stop after a first trial.")
            remaining, parts = plan.remaining(history, left), [] if choice == STOP else search.actions.parts_of(choice)
            bands, own = self.bands(history), Outlook(*(figures[[row]] for figures in outlook))  # type: ignore[arg-type]
            prospects = self.prospects(plan, backing, history, own, choice)
            prospects["warnings"] = [*prospects["warnings"], *_overspending(search, history, own, choice)]
            yield self.advice_class(
                action="stop" if choice == STOP else "try",
                treatment=settings.label(schema, choice) or None,
                best_so_far=best,
                chance_of_better=chances[row],
                expected_trials=round(remaining.trials, DIGITS),
                expected_trials_is_estimate=bool(remaining.is_estimate),
                expected_cost=float(f"{remaining.cost:.{DIGITS + 1}g}"),
                intervals=None,
                support=backing.support(bands),
                treatment_support=backing.results_for_all(bands, parts) if parts else None,
                planner=plan.name,
                certificate=None,
                left_out={},
                thin=[schema.treatments[place] for place in np.flatnonzero(backing.thin(bands) & choosable)],
                close_calls=[],
                treatments=settings.names(schema, choice),
                capped=bool(is_capped(plan, histories[[row]], left)[0]),
                _schema=schema,
                _settings=settings,
                _spared=[schema.treatments[place] for place in np.flatnonzero(search.spared(history))],
                _at_cap=left <= 0,
                **prospects,
            )

    def prospects(
        self, plan: Plan, backing: Backing, history: Outcomes, outlook: Outlook, choice: int
    ) -> dict[str, Any]:
        """The fields of the advice that say what the treatments may give. `outlook` is that of this one history."""
        search, names = plan.search, self.fitted.schema.treatments
        outcomes, choosable = search.estimates(history[None], outlook)[0].round(DIGITS), outlook.open[0]
        parts = [] if choice == STOP else search.actions.parts_of(choice)
        return {
            "outcomes": self._by_name(outcomes.tolist(), choosable),
            "chance_of_best_level": _chance_of_top(search, history, outcomes, parts),
            "uncovered": {
                names[place]: Interval(round(low, DIGITS), round(high, DIGITS))
                for place, (low, high) in backing.ranges(history).items()
                if choosable[place]
            },
            "warnings": backing.warnings(search, history, choice, float(outlook.chance[0].round(DIGITS))),
        }

    def _overuse(self, case: Case, advice: Advice) -> list[str]:
        """A quota is met for subjects without exclusions."""
        given = [name for name in advice.treatments if name in advice._spared]
        if not (given and (case.excluded & ~case.tried).any()):
            return []
        return [
            f"{listed(given)} has a quota, which leaves no room for exclusions. Cases like this one may add to its use."
        ]

    def early_warnings(self, case: Case, advised: Sequence[str]) -> list[str]:
        """For a first choice that is made without covariates which the case gives all the same."""
        schema, known = self.fitted.schema, self.settings.is_late & ~case.profile.lacking
        if case.has_started or not known.any():
            return []
        kept = self.fitted.with_evidence(self.settings, case.profile)
        lacking = [name for name in advised if not kept[schema.treatment_index(name)]]
        note = f" For this subject, {listed(lacking)} lacks evidence and counts as not working." if lacking else ""
        late = listed([schema.covariates[place] for place in np.flatnonzero(known)])
        remedy = worded("If that is known before the first trial, use a policy without --late.")
        return [f"This policy makes its first choice without {late}.{note} {remedy}"]

    def warnings(self, case: Case, backing: Backing) -> list[str]:
        """Those that do not depend on the plan."""
        fitted, untried = self.fitted, ~case.tried
        caveats = fitted.model.caveats(fitted.evidence.known_part(case.profile))
        warnings = [*self.settings.warnings, *case.warnings, *caveats]
        if fitted.is_learned:
            warnings += [*fitted.training.warnings, *fitted.training.novelty_warnings(case.profile)]
            warnings += backing.left_out_warnings(untried & ~case.excluded)
        if names := [fitted.schema.treatments[place] for place in np.flatnonzero(case.excluded & ~untried)]:
            warnings.append(
                f"{listed(names)}: tried but excluded. The result informs the model, but is not the best so far."
            )
        return warnings

    def best(self, plan: Plan, history: Outcomes) -> Best | None:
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

    def _intervals(self, case: Case, backing: Backing, drawn: Drawn, choice: int) -> Intervals:
        fitted, search, history = self.fitted, self.plan(case).search, case.history
        cautious, widening = fitted.cautious(self.settings, case.profile), fitted.model.widening
        is_late = (self.settings.is_late & case.profile.unknown).any()
        mixed = bool(is_late or fitted.failing(self.settings, case.profile))
        own_results = fitted.evidence.own_results(case.profile)
        counts = Counts(own_results, backing.direct(history), backing.support(history), mixed)
        chance, outcomes = posterior_intervals(search, cautious, drawn.figures(search), history, widening, counts)
        for treatment, own in backing.overruled(history).items():
            outcomes[treatment] = np.sort(np.hstack([outcomes[treatment], own.round(DIGITS)]))[:, [0, -1]]
        by_level = [[Interval(*ends) for ends in levels] for levels in outcomes.tolist()]
        top = None
        if choice != STOP:
            parts = search.actions.parts_of(choice)
            together = backing.results_for_all(history, parts)
            top = Interval(
                *top_interval(cautious, drawn, history, parts, outcomes[parts, -1], widening, together, mixed)
            )
        return Intervals(Interval(*chance.tolist()), self._by_name(by_level, search.open(history)), top)

    def cover(self, case: Case) -> tuple[Certificate | None, list[str]]:
        """The certificate if it covers this subject, and otherwise a warning that says why not."""
        if self.certificate and (reason := self._why_not_certified(case)):
            return None, [f"The policy's certificate does not cover this subject: {reason}."]
        return self.certificate, []

    def _why_not_certified(self, case: Case) -> str | None:
        assert self.certificate
        if self.certificate.outdated:
            return "it was made for advice that has since been corrected, so certify the policy again"
        if case.excluded.any():
            return "it was made without exclusions"
        missing = case.profile.lacking & self.fitted.evidence.known_part(case.profile).unknown
        if (missing & ~(self.settings.is_late & (not case.has_started))).any():
            return "a covariate is missing or unseen"
        value = self.fitted.schema.given(case.profile).get(self.certificate.by or "")
        if value is not None and fold(as_text(value)) not in map(fold, self.certificate.categories):
            return f"it was tested on no subject with {self.certificate.by} {value!r}"
        if (self._as_advised(case)[1] != case.tried).any():
            return "the trials so far are not those that the policy advises"
        return None


def is_capped(plan: Plan, histories: Histories, left: int) -> Flags:
    """Whether only the cap or the budget ends these searches."""
    search = plan.search
    if left > 0 and search.budget is None:
        return np.zeros(len(histories), bool)
    outlook = search.look(histories)
    is_forced = (left <= 0) | ~search.choices(histories, outlook).any(axis=1)
    if plan.obeys_stop_rule:
        return np.asarray(is_forced & ~outlook.may_stop)
    would_go_on = True if left > 0 else plan.choose_within(histories, 1, outlook) != STOP
    return np.asarray(is_forced & would_go_on & ~search.finished(histories))


def _overspending(search: Search, history: Outcomes, outlook: Outlook, choice: int) -> list[str]:
    """Nobody is left without a treatment to stay with, whatever the budget."""
    if search.budget is None or choice == STOP:
        return []
    spend = float(search.spent(history[None])[0] + search.trial_costs(outlook.outcomes).ravel()[choice])
    if spend <= search.budget * (1 + 1e-9):
        return []
    return [
        f"No trial fits the budget of {amount(search.budget)}, but there is no treatment to stay with yet. This one "
        f"brings the expected spend to {amount(spend)}."
    ]


def _chance_of_top(search: Search, history: Histories, outcomes: Floats, parts: list[int]) -> float | None:
    if len(parts) < 2:
        return float(outcomes[parts[0], -1]) if parts else None
    estimate = search.belief.estimate or search.belief
    assert isinstance(estimate, Mixture)
    return round(float(estimate.posterior(history[None])[0] @ estimate.any_at_top(parts)), DIGITS)
