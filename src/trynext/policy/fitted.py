"""All that fitting gives, which policies with different settings share, and the way from it to a subject's plan."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.options import ReadOptions
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.evidence.cautious import cautious
from trynext.evidence.evidence import Evidence, names_key, profile_key
from trynext.evidence.examples import Examples
from trynext.evidence.intervals import Chances
from trynext.evidence.population import Population, hidden
from trynext.evidence.positivity import Violation
from trynext.evidence.practice import MeasuredPractice, Practice
from trynext.evidence.relatives import counted_chances, overstated
from trynext.evidence.subject import SubjectEvidence
from trynext.messages.errors import InputError, refusal
from trynext.messages.setting import Setting
from trynext.models.belief import Belief
from trynext.models.bins import category_cell
from trynext.models.costs import CostModel, TrialCosts
from trynext.models.mixture import Mixture, pooled
from trynext.models.model import Failing, FittedModel, Streaming
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, distinct_rows, members
from trynext.planning.opening import Opening, OpeningPlan, Sequel, best_first, contenders, weighed
from trynext.planning.plan import STOP, Plan
from trynext.planning.planners import plan_for
from trynext.planning.search import LEARNED_MISS_PRICE, STATED_MISS_PRICE, Search
from trynext.policy.pricing import Terms
from trynext.policy.settings import Settings
from trynext.policy.training import Training
from trynext.runtime.memo import Cache, Memo
from trynext.runtime.threads import Lock

if TYPE_CHECKING:
    from trynext.data.rules import Ruling

_MOST_POOLED_COMPONENTS = 6_000
# Small answers, and those that are large or quick to find again.
_MANY_KEPT, _FEW_KEPT = 100_000, 128
# Numeric covariates move the costs in steps of this share, so that like subjects can share a plan.
_COST_STEP = 0.04


@dataclass(frozen=True, eq=False)
class Fitted:
    """Beliefs, plans and counts are worked out as they are asked for, and kept. Hold `lock` while using any of them."""

    schema: Schema
    options: ReadOptions
    model: FittedModel
    training: Training
    costs: CostModel | None = None
    lock: Lock = field(default_factory=Lock, init=False, repr=False)
    _beliefs: Cache[Belief] = field(default_factory=Cache, repr=False)
    _openings: Memo[Opening] = field(default_factory=lambda: Memo(_MANY_KEPT), repr=False)
    _firsts: Memo[int] = field(default_factory=lambda: Memo(_MANY_KEPT), repr=False)
    _examples: Memo[Examples] = field(default_factory=lambda: Memo(_FEW_KEPT), repr=False)
    _draws: Memo[Mixture | None] = field(default_factory=lambda: Memo(1), repr=False)
    _rulings: "Memo[Ruling]" = field(default_factory=lambda: Memo(_FEW_KEPT), repr=False)
    _trial_costs: Memo[TrialCosts] = field(default_factory=lambda: Memo(_FEW_KEPT), repr=False)
    # What the search for a quota's prices has found so far.
    kept_options: Memo[Any] = field(default_factory=lambda: Memo(_MANY_KEPT), repr=False)

    def __deepcopy__(self, memo: dict[int, object]) -> "Fitted":
        with self.lock:
            model, training = deepcopy(self.model, memo), deepcopy(self.training, memo)
            return Fitted(self.schema, self.options, model, training, self.costs)

    @property
    def is_learned(self) -> bool:
        return self.model.is_learned

    @property
    def evidence(self) -> Evidence:
        return self.training.evidence

    @property
    def miss_price(self) -> float:
        return LEARNED_MISS_PRICE if self.is_learned else STATED_MISS_PRICE

    def population(self, flag: str) -> Population:
        if self.training.population is None:
            raise refusal(
                "{flag} needs to know how the training subjects' numbers were spread, which this policy's file is "
                "too old to say. Fit it again.",
                flag=Setting(flag),
            )
        return self.training.population

    def heeds_evidence(self, settings: Settings) -> bool:
        return self.is_learned and not settings.allow_unobserved

    def key(self, profile: Profile, has_late: bool = False) -> bytes:
        """Equal for subjects whom neither the model, the baselines nor the rules of evidence can tell apart."""
        known = self.evidence.known_part(profile)
        key = category_cell(known).tobytes() + self.model.key(known) + self.evidence.strata.possible(known).tobytes()
        key += names_key(known)
        if costs := self.trial_costs(known):
            key += costs.by_outcome[:, 0].tobytes()
        return key + self.population("--late").coarse_cell(known).tobytes() if has_late else key

    def sharing_plans(self, cohort: Cohort, has_late: bool = False) -> list[Ints]:
        """The rows of the subjects who have one `key`."""
        if isinstance(self.model, Streaming) and not has_late and not self.costs:
            keys = self.evidence.kinds(cohort), self.model.keys(self.evidence.known_parts(cohort))
            return members(distinct_rows(np.column_stack(keys))[1])
        by_key: dict[bytes, list[Ints]] = {}
        for rows in same_covariates(cohort):
            by_key.setdefault(self.key(cohort.profile(rows[0]), has_late), []).append(rows)
        return [np.concatenate(parts) for parts in by_key.values()]

    def counting_profiles(self, training: Cohort) -> "Fitted":
        if not isinstance(self.model, Streaming) or self.costs:
            return self
        return replace(self, training=replace(self.training, profiles=len(self.sharing_plans(training))))

    def trial_costs(self, profile: Profile) -> TrialCosts | None:
        """What such a subject's trials cost by their outcomes, if the policy learned that."""
        if self.costs is None:
            return None
        known = self.evidence.known_part(profile)
        return self._trial_costs.get(profile_key(known), lambda: self._stepped_costs(known))

    def _stepped_costs(self, known: Profile) -> TrialCosts:
        assert self.costs is not None
        is_number = np.arange(len(known.unknown)) >= len(known.categories)
        own, usual = self.costs.belief(known), self.costs.belief(hidden(known, is_number))
        steps = np.round(np.log(own.by_outcome[:, :1] / usual.by_outcome[:, :1]) / _COST_STEP)
        return replace(usual, by_outcome=usual.by_outcome * np.exp(steps * _COST_STEP))

    @property
    def idle_numbers(self) -> Flags:
        """The numeric covariates that do not decide what is tried, and which the baselines therefore ignore."""
        places = np.arange(len(self.schema.covariates))
        return np.asarray((places >= len(self.schema.categorical)) & ~np.isin(places, self.evidence.strata.covariates))

    @cached_property
    def without_effect(self) -> Flags:
        """The numeric covariates that change no advice at all."""
        deciding = self.evidence.panels.deciding
        places = range(len(self.schema.covariates))
        dropped = [self.model.ignores(place) and place not in deciding and not self.costs for place in places]
        return self.idle_numbers & np.array(dropped, bool)

    def unheeded(self, settings: Settings) -> Flags:
        """The covariates that play no part in the first choice."""
        return settings.is_late | self.idle_numbers if settings.plans.is_baseline else settings.is_late

    def kind(self, settings: Settings, profile: Profile) -> bytes:
        """Equal for subjects who get the same first choice."""
        return self.key(hidden(profile, self.unheeded(settings)), bool(settings.late))

    def ruling(self, profile: Profile) -> "Ruling | None":
        if (bound := self.schema.bound) is None:
            return None
        known = self.evidence.known_part(profile)
        named = [label for _, label in known.named]
        return self._rulings.get((known.categories.tobytes(), *named), lambda: bound.ruling(known.categories, named))

    def with_evidence(self, settings: Settings, profile: Profile) -> Flags:
        return ~(self.evidence.left_out_for(profile) & self.heeds_evidence(settings))

    def advisable(self, settings: Settings, profile: Profile) -> Flags:
        """The treatments to plan with. Even a subject who would get no advice has to be scored, so some are left."""
        supported, ruling = self.with_evidence(settings, profile), self.ruling(profile)
        if ruling is None:
            return supported
        permitted = ruling.at_first < 0
        return next(flags for flags in (supported & permitted, permitted, ~permitted) if flags.any())

    def ranks(self, settings: Settings, profile: Profile) -> Ints | None:
        ruling = self.ruling(profile)
        return settings.ranks if settings.ranks is not None or ruling is None else ruling.ranks.astype(np.int64)

    def failing(self, settings: Settings, profile: Profile) -> Failing | None:
        """What counts as not working for some of the subjects who are pooled: it lacks evidence, or is barred."""
        known = self.evidence.known_part(profile)
        untested = self.evidence.failing(known) if self.heeds_evidence(settings) else None
        has_learned_bans = self.is_learned and not (self.model.fails_by_value or self.schema.scale.continuous)
        barred = None if has_learned_bans else self.evidence.barred(known)
        return untested.joined(barred) if untested and barred else untested or barred

    def violations(self, profile: Profile) -> tuple[Violation, ...]:
        return self.evidence.violations_for(self.evidence.known_part(profile)) if self.is_learned else ()

    def completions(self, settings: Settings, profile: Profile) -> list[tuple[float, Profile]]:
        """What the subject may turn out to be once the late covariates are known, with the chances."""
        known = self.evidence.known_part(profile)
        if not (settings.is_late & known.untold).any():
            return [(1.0, profile)]
        return self.population("--late").completions(known, settings.is_late)

    def estimate(self, settings: Settings, profile: Profile) -> Belief:
        """The model's own belief. The work is kept, so the same profile under another δ costs little."""
        return self._beliefs.get(self._belief_key(settings, profile), lambda: self._estimate(settings, profile))

    def cautious(self, settings: Settings, profile: Profile) -> Belief:
        """The belief at the ends of what the data allow."""
        estimate, violations = self.estimate(settings, profile), self.violations(profile)
        if not violations:
            return estimate
        careful = partial(cautious, estimate, violations, self.schema.scale, self.training.values[-1])
        return self._beliefs.get((*self._belief_key(settings, profile), "cautious"), careful)

    def about(self, settings: Settings, profile: Profile) -> SubjectEvidence:
        beliefs = partial(self.estimate, settings), partial(self.cautious, settings)
        known = self.evidence.known_part(profile)
        lowest, highest = self.training.values[[0, -1]].tolist()
        return SubjectEvidence(
            self.evidence, known, *beliefs, lowest, highest, self.is_learned, self.heeds_evidence(settings)
        )

    def chances(self, settings: Settings, subject: SubjectEvidence, history: Histories) -> Chances | None:
        """Those with intervals, where the model has a posterior. The last profile's draws are kept."""
        profile, failing = subject.profile, self.failing(settings, subject.profile)
        key = self.key(profile), self.heeds_evidence(settings)
        if (draws := self._draws.get(key, lambda: self.model.draws(profile, failing))) is None:
            return None
        mixed = bool(failing or (settings.is_late & profile.unknown).any())
        return Chances(subject, history, draws, self.model.widening, mixed)

    def _belief_key(self, settings: Settings, profile: Profile) -> tuple[object, ...]:
        return self.key(profile, bool(settings.late)), self.heeds_evidence(settings), settings.late

    def _estimate(self, settings: Settings, profile: Profile) -> Belief:
        """Mixtures are pooled over the late covariates' values. Any other model averages over them in its own way."""
        shares, profiles = zip(*self.completions(settings, profile), strict=True)
        first = self._estimate_as_is(settings, profiles[0])
        if len(profiles) == 1:
            return first
        if not isinstance(first, Mixture):
            return self._estimate_as_is(settings, profile)
        others: list[Any] = [self._estimate_as_is(settings, one) for one in profiles[1:]]
        return pooled([first, *others], np.array(shares), _MOST_POOLED_COMPONENTS)

    def _estimate_as_is(self, settings: Settings, profile: Profile) -> Belief:
        known = self.evidence.known_part(profile)
        failing = self.failing(settings, known)
        belief = self.model.belief(known) if failing is None else self.model.pooled_belief(known, failing)
        if known.within:
            belief = self._held_to_group(known, belief)
        # A first choice may hold a treatment that turns out to be left out, and it then counts as not working.
        if settings.late and not (kept := self.advisable(settings, known)).all():
            return belief.failing_for((~kept).astype(np.float64))
        return belief

    def _held_to_group(self, known: Profile, belief: Belief) -> Belief:
        """To the group's counts, then to the subject's own few results, and then to what the rules are sure of."""
        top, ruling = len(self.schema.scale.levels) - 1, self.ruling(known)
        shortfall = overstated(self.evidence.records, known, top)
        if not isinstance(belief, Mixture) or ruling is None:
            return belief.failing_for(shortfall)
        # The counts know no numbers, so those keep their effect only by leaving the model as it is.
        if np.isnan(known.numbers[~self.without_effect[len(known.categories) :]]).all():
            expected = belief.predict(belief.start[None])[0, :, -1]
            belief = belief.tilted_to(counted_chances(self.evidence.alike(known), expected, top))
        return belief.failing_for(shortfall).settled(np.where(ruling.certain > 0, ruling.certain, UNTRIED))

    def terms(self, settings: Settings, profile: Profile) -> Terms:
        if settings.pricing is None:
            return Terms(np.zeros(len(settings.quotas)))
        return settings.pricing.terms(profile, partial(self.kind, settings))

    def plan(
        self, settings: Settings, profile: Profile, excluded: Flags | None = None, terms: Terms | None = None
    ) -> Plan:
        """A new plan from the start. Its first choice is made without the late covariates, even if they are given."""
        excluded = np.zeros(len(settings.costs), bool) if excluded is None else excluded
        allowed, terms = self.advisable(settings, profile) & ~excluded, terms or self.terms(settings, profile)
        if not settings.late:
            plan, first = self.later_plan(settings, profile, terms.prices, allowed), terms.first
            return OpeningPlan(plan, first) if first != STOP and settings.actions.within(allowed)[first] else plan

        key = settings, self.kind(settings, profile), excluded.tobytes(), terms.prices.tobytes()
        opening = partial(self._openings.get, key, lambda: self.first_choices(settings, profile, terms, excluded)[0])
        first = self._firsts.get(key, lambda: self._first(settings, profile, terms, excluded)[1])
        first = int(opening().actions[0]) if first == STOP else first
        later = self.later_plan(settings, profile, terms.prices, allowed | settings.actions.flags(first))
        return OpeningPlan(later, first, opening if profile.untold[settings.is_late].all() else None)

    def later_plan(
        self, settings: Settings, profile: Profile, prices: Floats, allowed: Flags, started: tuple[int, ...] = ()
    ) -> Plan:
        """A new plan that takes the profile as it is.

        What has been `started` is preferred to its equals, and has paid the price of its quotas already.
        """
        if not allowed.any():
            raise nothing_left()
        ruling, ranks = self.ruling(profile), self.ranks(settings, profile)
        is_on = np.isin(np.arange(len(allowed)), started)
        if started:
            ranks = (0 if ranks is None else 2 * ranks) + (~is_on).astype(np.int64)
        ranks = ranks if ranks is not None and (started or np.ptp(ranks[allowed])) else None
        search = Search(
            self.cautious(settings, profile) if self.heeds_evidence(settings) else self.estimate(settings, profile),
            self.training.values,
            allowed,
            settings.costs,
            settings.rule,
            self._practice(settings, profile),
            settings.max_trials,
            settings.penalty or 0.0,
            settings.actions,
            settings.reserved & ~(settings.reserved @ is_on)[:, None],
            prices,
            self.miss_price,
            self.trial_costs(profile),
            settings.budget,
            settings.typical_cost,
            # A quota's prices and a first choice without the late covariates are found from whole tables.
            profiles=1 if settings.quotas or settings.late else self.training.profiles,
            ranks=ranks,
            margin=0 if ranks is None else settings.margin,
            counted=ruling.counted if ruling else None,
        )
        if search.result_costs:
            without_rho = replace(search, rule=replace(search.rule, bound="lower"))
            costs = (search.belief.estimate or search.belief).forecast(search.start[None], without_rho).costs[0]
            search = replace(
                search, costs=costs, combined=replace(settings.actions, costs=settings.actions.sums(costs))
            )
        return plan_for(settings.planner, search)

    def _practice(self, settings: Settings, profile: Profile) -> Practice:
        known = self.evidence.known_part(profile)
        failing = self.evidence.failing(known) if self.heeds_evidence(settings) else None
        shares = None if failing is None else failing.shares
        shared = self.schema, self.evidence.records, category_cell(known), known.within, shares, self._examples
        sample = self.training.sample
        return MeasuredPractice(*shared, sample, self.model) if sample else Practice(*shared)

    def _first(self, settings: Settings, profile: Profile, terms: Terms, excluded: Flags) -> tuple[Plan, int]:
        """The plan of a subject before the late covariates are known, and its first choice.

        That is STOP for a planner that looks ahead. It must weigh what each value of the late covariates leads to.
        """
        early = hidden(profile, self.unheeded(settings))
        plan = self.later_plan(settings, early, terms.prices, self.advisable(settings, early) & ~excluded)
        search = plan.search
        if terms.first != STOP and search.actions.within(search.allowed)[terms.first]:
            return plan, terms.first
        if settings.late and plan.looks_ahead and plan.weighs_actions:
            return plan, STOP
        if not 0 <= (first := int(plan.act(search.start[None], search.cap)[0])) < len(search.actions):
            raise InputError("The planner must choose an untried, allowed treatment, or stop after a first trial.")
        return plan, first

    def first_choices(
        self, settings: Settings, profile: Profile, terms: Terms, excluded: Flags | None = None, rivals: bool = False
    ) -> tuple[Opening, Floats]:
        """The first choice for such a subject, with its totals and perhaps its rivals', and the weights of the loss."""
        excluded = np.zeros(len(settings.costs), bool) if excluded is None else excluded
        plan, first = self._first(settings, profile, terms, excluded)
        search, rivals = (
            plan.search,
            rivals and not plan.is_baseline and not plan.thinks_anew and plan.search.ranks is None,
        )
        if not settings.late and not rivals:
            totals, is_estimate = plan.remaining(search.start, search.cap)
            return Opening(np.array([first]), totals[None], is_estimate), plan.weights

        sequels: Iterable[Sequel] = [Sequel(1.0, search.allowed, lambda _: plan)]
        if settings.late:
            sequels = (
                Sequel(
                    share,
                    self.advisable(settings, one) & ~excluded,
                    partial(self.later_plan, settings, one, terms.prices),
                )
                for share, one in self.completions(settings, hidden(profile, self.unheeded(settings)))
            )
        opening = weighed(search, contenders(search, first) if first == STOP or rivals else np.array([first]), sequels)
        return best_first(plan, opening) if first == STOP else opening, plan.weights


def nothing_left() -> InputError:
    return refusal(
        "No treatment is left to advise: each one is excluded, or lacks evidence among training subjects like this one "
        "(see --allow-unobserved).",
        app="No treatment is left to advise: each one is excluded, or lacks evidence among training subjects like this "
        "one.",
    )


def same_covariates(cohort: Cohort) -> list[Ints]:
    """The rows of each distinct set of covariates."""
    numbers = np.ascontiguousarray(cohort.numbers).view(np.int32)
    others = [table for table in (cohort.unknown, cohort.unseen_codes) if table is not None]
    return members(distinct_rows(cohort.categories, numbers, *others)[1])
