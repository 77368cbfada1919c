"""From a subject's case, through a plan, to advice in the user's own names."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, groupby
from typing import Any

import numpy as np

from trynext.data.cells.text import as_text, fold
from trynext.evidence.intervals import Chances
from trynext.evidence.population import hidden
from trynext.evidence.subject import SubjectEvidence
from trynext.evidence.wording import reasons_left_out
from trynext.messages.display import amount, counted
from trynext.messages.errors import InputError
from trynext.messages.notice import Names, Notice, Public
from trynext.numerics.arrays import DIGITS, Flags, Outcomes, as_codes, distinct_rows, is_tried
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import Outlook, Search
from trynext.policy.advice import Advice, Best, Interval, Intervals
from trynext.policy.case import Case
from trynext.policy.certificate import Certificate
from trynext.policy.close_calls import close_calls
from trynext.policy.fitted import Fitted, nothing_left
from trynext.policy.measured_advice import MeasuredAdvice
from trynext.policy.settings import Settings
from trynext.policy.step_warnings import step_warnings
from trynext.policy.verdicts import Verdicts, no_advice
from trynext.runtime.memo import Cache


@dataclass(frozen=True, eq=False)
class Advisor:
    fitted: Fitted
    settings: Settings
    certificate: Certificate | None = None
    _plans: Cache[Plan] = field(default_factory=Cache, repr=False)

    def case(
        self, given: Any, tried: Any, exclude: str | Iterable[str] | None, started: str | Iterable[str] | None = None
    ) -> Case:
        schema = self.fitted.schema
        idle = compress(schema.covariates, self.fitted.without_effect)
        return Case.named(schema, given, tried, exclude, self.settings.late, idle, started)

    def allowed(self, case: Case) -> Flags:
        # A result in hand is evidence, so a treatment that no training subject had can still be the one to stay with.
        barred = Verdicts.of(self.fitted, case).barred
        return (self.fitted.with_evidence(self.settings, case.profile) | case.tried) & ~case.excluded & ~barred

    def refusal(self, given: Case) -> InputError | None:
        """Why such a subject gets no advice, if it gets none."""
        case = self.as_known(given)
        return no_advice(self.fitted, case) or (None if self.allowed(case).any() else nothing_left())

    def as_known(self, case: Case) -> Case:
        """Before the first trial, the late covariates are not known."""
        if not self.settings.late or case.has_started:
            return case
        return replace(case, profile=hidden(case.profile, self.settings.is_late))

    def plan_key(self, case: Case) -> tuple[object, ...]:
        """Equal for cases that share a plan."""
        key = self.fitted.key(case.profile, bool(self.settings.late))
        has_opening = bool(self.settings.late or self.settings.quotas) and not case.has_started
        return key, self.allowed(case).tobytes(), case.excluded.tobytes() if has_opening else None, case.started

    def plan(self, case: Case) -> Plan:
        """The plan from the case's history on."""
        fitted, settings = self.fitted, self.settings

        def make() -> Plan:
            if refused := self.refusal(case):
                raise refused
            if not case.has_started:
                return fitted.plan(settings, case.profile, case.excluded)
            prices = fitted.terms(settings, case.profile).prices
            return fitted.later_plan(settings, case.profile, prices, self.allowed(case), case.started)

        return self._plans.get(self.plan_key(case), make)

    def advise(self, given: Case) -> Advice:
        """The advice with its intervals and close calls, which take longer than the rest."""
        case = self.as_known(given)
        plan, subject, (left, _) = (
            self.plan(case),
            self.fitted.about(self.settings, case.profile),
            self.trials_left(case),
        )
        history = plan.search.known(case.history[None])[0]
        advice, choice = next(self.advise_alike([given], subject)), int(plan.act(history[None], left)[0])
        if chances := self.fitted.chances(self.settings, subject, history):
            advice = replace(advice, intervals=self._intervals(chances, plan.search, choice, advice.chance_of_better))
        if choice == STOP:
            return advice
        return replace(advice, close_calls=self.rivals(plan, history, left, choice, chances))

    def rivals(self, plan: Plan, history: Outcomes, left: int, choice: int, chances: Chances | None) -> list[str]:
        """The actions that are about as good as the advised one."""
        found = close_calls(plan, history, left, choice, chances)
        return [self.settings.label(self.fitted.schema, action) for action in found.tolist()]

    def trials_left(self, case: Case) -> tuple[int, list[str]]:
        """What the cap still allows, with a warning if the number of trials so far is a guess."""
        settings, tried, warnings = self.settings, case.tried, list[str]()
        if settings.max_trials is None:
            return len(tried) + 1, []
        trials = int(tried.sum())
        if settings.combining_flag and trials > 1:
            trials, followed = self._as_advised(case)
            if (rest := tried & ~followed).any():
                trials += settings.actions.fewest_trials(rest)
                counts = Public(counted(trials, "trial"))
                warnings += [
                    Notice("These are not the advised trials, so for the cap they count as {counts}.", counts=counts)
                ]
        # Someone whose every trial was of an excluded treatment has nothing to stay with yet.
        return max(
            min(settings.max_trials, len(tried) + 1) - trials, int(not (tried & self.allowed(case)).any())
        ), warnings

    def _as_advised(self, case: Case) -> tuple[int, Flags]:
        """How many of the case's trials are those that the policy advises from the start, and their treatments."""
        tried, path = case.tried, self.case(None, None, None).history
        start = replace(case, history=path, excluded=case.excluded & ~tried, started=())
        if not case.has_started or self.refusal(start):
            return 0, is_tried(path)
        plan, trials = self.plan(start), 0
        while (choice := int(plan.act(plan.search.known(path[None]), plan.search.cap - trials)[0])) != STOP:
            if not tried[parts := self.settings.actions.parts[choice]].all():
                break
            path, trials = np.where(np.isin(np.arange(len(path)), parts), case.history, path), trials + 1
            if (is_tried(path) == tried).all():
                break
        return trials, is_tried(path)

    def advise_alike(self, given: Sequence[Case], subject: SubjectEvidence | None = None) -> Iterator[Advice]:
        """Advice without intervals and close calls, for subjects who share one plan."""
        cases, names = list(map(self.as_known, given)), self.fitted.schema.treatments
        levels, plan = self.fitted.schema.scale.levels, self.plan(cases[0])
        histories = plan.search.known(np.array([case.history for case in cases]))
        subject = subject or self.fitted.about(self.settings, cases[0].profile)
        lefts, guesses = zip(*map(self.trials_left, cases), strict=True)
        first, distinct, _ = distinct_rows(np.array(lefts)[:, None], as_codes(histories))
        shared: list[Advice] = []
        for left, rows in groupby(first.tolist(), lefts.__getitem__):
            shared += self._figures(plan, subject, histories[list(rows)], left)
        reasons = self.reasons_left_out(cases[0])
        for case, whole, history, place, guess in zip(cases, given, histories, distinct, guesses, strict=True):
            advice, (certificate, uncertified) = shared[place], self.cover(case)
            warnings = [*self.warnings(case, reasons), *self._too_early(whole, advice.treatments), *guess]
            warnings += [*advice.warnings, *uncertified, *_overuse(case, advice)]
            concerned = ~case.tried & ~case.excluded & (not self.settings.allow_unobserved)
            left_out = {names[treatment]: reason for treatment, reason in reasons.items() if concerned[treatment]}
            verdicts, ties = Verdicts.of(self.fitted, case), self._best(plan, history, case.history)[1:]
            # What the subject has had comes first, then what its results rule out, and then what its kind does.
            banned = sorted(verdicts.bans, key=lambda place: (not case.tried[place], not is_tried(history)[place]))
            ruled_out = {names[place]: verdicts.bans[place] for place in banned if not case.excluded[place]}
            yield replace(
                advice,
                left_out=left_out | ruled_out,
                implied={names[place]: levels[history[place]] for place in verdicts.implications},
                ties=[names[place] for place in ties if case.tried[place]],
                best_so_far=self.best(plan, history, case.history),
                certificate=certificate,
                change=_change(case, advice, plan.search),
                _better_is_barred=bool((case.history[case.tried] > plan.search.best(history)).any()),
                _started=[names[place] for place in case.started],
                warnings=warnings,
                _reasons={names[place]: reason for place, reason in verdicts.implications.items()} | ruled_out,
            )

    def _figures(self, plan: Plan, subject: SubjectEvidence, histories: Outcomes, left: int) -> Iterator[Advice]:
        """The part of the advice that only the plan and the history decide."""
        schema, search, settings, names = self.fitted.schema, plan.search, self.settings, self.fitted.schema.treatments
        words, outlooks = Advice if search.belief.tabulates else MeasuredAdvice, search.look(histories)
        for row, choice in enumerate(plan.act(histories, left, outlooks).tolist()):
            history, outlook = histories[row], outlooks.take(np.array([row]))
            started, is_open, chance = outlook.started[0], outlook.open[0], float(outlook.chance[0].round(DIGITS))
            if not (
                started
                if choice == STOP
                else 0 <= choice < len(search.actions) and search.actions.within(is_open)[choice]
            ):
                raise InputError("The planner must choose an untried, allowed treatment, or stop after a first trial.")
            remaining, parts = plan.remaining(history, left), [] if choice == STOP else search.actions.parts_of(choice)
            figures = words._figures(schema, search, history, outlook)
            yield words(
                action="stop" if choice == STOP else "try",
                treatment=settings.label(schema, choice) or None,
                best_so_far=None,
                chance_of_better=chance,
                expected_trials=round(remaining.trials, DIGITS),
                expected_trials_is_estimate=bool(remaining.is_estimate),
                expected_cost=float(f"{remaining.cost:.{DIGITS + 1}g}"),
                outcomes={
                    names[place]: {name: column[place] for name, column in figures.items()}
                    for place in np.flatnonzero(is_open).tolist()
                },
                intervals=None,
                support=subject.support(history),
                treatment_support=subject.results_for_all(history, parts) if parts else None,
                planner=plan.name,
                certificate=None,
                warnings=[
                    *self.step_warnings(subject, search, history, choice, chance),
                    *_overspending(search, history, outlook, choice),
                ],
                thin=list(compress(names, subject.thin(history) & is_open)),
                uncovered={
                    names[place]: words._interval(schema, *ends)
                    for place, ends in subject.uncovered(history).items()
                    if is_open[place]
                },
                treatments=settings.names(schema, choice),
                chance_of_best_level=words._chance_of_top(search, history, outlook, parts) if parts else None,
                capped=bool(is_capped(plan, history[None], left)[0]),
                _schema=schema,
                _settings=settings,
                _spared=list(compress(names, search.spared(history))),
                _at_cap=left <= 0,
                _reason=plan.reason,
                _ranks={} if search.ranks is None else dict(zip(names, search.ranks.tolist(), strict=True)),
            )

    def _intervals(self, chances: Chances, search: Search, choice: int, shown: float) -> Intervals:
        schema, (_, lows, highs), better = self.fitted.schema, chances.levels, chances.better(search)
        outcomes = {
            schema.treatments[place]: dict(
                zip(schema.scale.levels, map(Interval, lows[place].tolist(), highs[place].tolist()), strict=True)
            )
            for place in np.flatnonzero(search.open(chances.history))
        }
        top = None if choice == STOP else Interval(*map(float, chances.any_at_top(search.actions.parts_of(choice))[1:]))
        return Intervals(Interval(min(float(better.low), shown), max(float(better.high), shown)), outcomes, top)

    def best(self, plan: Plan, history: Outcomes, recorded: Outcomes) -> Best | None:
        """The treatment to stay with. `history` has what the rules conclude from the `recorded` results."""
        schema, places = self.fitted.schema, self._best(plan, history, recorded)
        return Best(schema.treatments[places[0]], schema.scale.decoded(history[places[0]].item())) if places else None

    def _best(self, plan: Plan, history: Outcomes, recorded: Outcomes) -> list[int]:
        """Those with the best result: the most preferred first, then one that was tried, then the cheapest."""
        search = plan.search
        places = np.flatnonzero(search.allowed & is_tried(history) & (history == search.best(history)))
        implied = ~is_tried(recorded)[places]
        # Nobody is moved to a treatment that is implied to fail.
        ranks = np.where(implied & (history[places] == 0), np.inf, search.action_ranks[places])
        return list(places[np.lexsort((search.costs[places], implied, ranks))].tolist())

    def reasons_left_out(self, case: Case) -> dict[int, str]:
        evidence = self.fitted.evidence
        reasons = reasons_left_out(evidence, case.profile) if self.fitted.is_learned else {}
        barred = Verdicts.of(self.fitted, case).barred
        return {treatment: reason for treatment, reason in reasons.items() if not barred[treatment]}

    def step_warnings(
        self, subject: SubjectEvidence, search: Search, history: Outcomes, choice: int, chance: float
    ) -> list[Notice]:
        heeds = not self.settings.allow_unobserved
        return step_warnings(subject, search, history, choice, chance, self.fitted.model.chains, heeds)

    def warnings(self, case: Case, reasons_left_out: dict[int, str]) -> list[str]:
        """Those that do not depend on the plan."""
        fitted, names = self.fitted, self.fitted.schema.treatments
        caveats = fitted.model.caveats(fitted.evidence.known_part(case.profile))
        warnings = [*self.settings.warnings, *case.warnings, *caveats]
        if fitted.is_learned:
            warnings += [*fitted.training.warnings, *fitted.training.novelty_warnings(case.profile)]
        by_reason: dict[str, list[str]] = {}
        for treatment, reason in reasons_left_out.items():
            if not (case.tried[treatment] or case.excluded[treatment]):
                by_reason.setdefault(reason, []).append(names[treatment])
        effect = (
            Notice("The model's figures for that rest on other subjects or on its prior alone.")
            if self.settings.allow_unobserved
            else Notice(
                "The advice and the chance of better leave that out. To keep it in, fit with --allow-unobserved.",
                app="The advice and the chance of better leave that out.",
            )
        )
        warnings += [
            Notice("The data hold {reason} for {names}. {effect}", reason=reason, names=Names(own), effect=effect)
            for reason, own in by_reason.items()
        ]
        if ignored := list(compress(names, case.excluded & case.tried)):
            warnings.append(
                Notice(
                    "{names}: tried but excluded. The result informs the model, but is not the best so far.",
                    names=Names(ignored),
                )
            )
        return warnings

    def _too_early(self, case: Case, advised: Sequence[str]) -> Iterator[Notice]:
        """For a first choice that is made without covariates which the case gives all the same."""
        schema, known = (
            self.fitted.schema,
            self.settings.is_late & (~case.profile.lacking | case.profile.unknown & ~case.profile.untold),
        )
        if case.has_started or not known.any():
            return
        kept = self.fitted.advisable(self.settings, case.profile)
        lacking = [name for name in advised if not kept[schema.treatment_index(name)]]
        note = Notice(
            " For this subject, {names} is barred or lacks evidence, and counts as not working.", names=Names(lacking)
        )
        yield Notice(
            "This policy makes its first choice without {late}.{note} If that is known before the first trial, use a "
            "policy without --late.",
            app="This policy makes its first choice without {late}.{note} If that is known before the first trial, "
            "choose “Known at the start” for it, and make the policy again.",
            late=Names(compress(schema.covariates, known)),
            note=note if lacking else "",
        )

    def cover(self, case: Case) -> tuple[Certificate | None, list[str]]:
        """The certificate if it covers this subject, and otherwise a warning that says why not."""
        if self.certificate and (reason := self._why_not_certified(case)):
            return None, [Notice("The policy's certificate does not cover this subject: {reason}.", reason=reason)]
        return self.certificate, []

    def _why_not_certified(self, case: Case) -> str | None:
        assert self.certificate
        if self.certificate.outdated:
            return "it was made for advice that has since been corrected, so certify the policy again"
        if case.started:
            return "it was made for changes after a result only"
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


def is_capped(plan: Plan, histories: Outcomes, left: int) -> Flags:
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


def _change(case: Case, advice: Advice, search: Search) -> str | None:
    """It is a step down to give only some of what the subject is on, or something that is preferred to all of it."""
    if not case.started or not advice.treatments:
        return None
    now, then = set(case.started), set(map(advice._schema.treatment_index, advice.treatments))
    if now == then:
        return "keep"
    ranks, usable = search.ranks, [place for place in now if search.allowed[place]]
    is_preferred = ranks is not None and len(then) <= len(usable) and max(ranks[list(then)]) < max(ranks[usable])
    return "step down" if then < now or is_preferred else "switch"


def _overuse(case: Case, advice: Advice) -> Iterator[Notice]:
    """A quota is met for subjects without exclusions."""
    given = [name for name in advice.treatments if name in advice._spared]
    if given and (case.excluded & ~case.tried).any():
        yield Notice(
            "{names} has a quota, which leaves no room for exclusions. Cases like this one may add to its use.",
            names=Names(given),
        )


def _overspending(search: Search, history: Outcomes, outlook: Outlook, choice: int) -> Iterator[Notice]:
    """Nobody is left without a treatment to stay with, whatever the budget."""
    if search.budget is None or choice == STOP:
        return
    spend = float(search.spent(history[None])[0] + search.trial_costs(outlook.forecast).ravel()[choice])
    if spend > search.budget * (1 + 1e-9):
        yield Notice(
            "No trial fits the budget of {budget}, but there is no treatment to stay with yet. This one brings the "
            "expected spend to {spend}.",
            budget=Public(amount(search.budget)),
            spend=Public(amount(spend)),
        )
