"""All that fitting gives, which policies with different settings share, and the way from it to a subject's plan."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from trynext.data.options import ReadOptions
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.evidence.evidence import Evidence, profile_key
from trynext.messages.errors import InputError
from trynext.models.belief import Belief
from trynext.models.bins import category_cell
from trynext.models.caution import BlindSpot, cautious, failing_for
from trynext.models.costs import CostModel, TrialCosts
from trynext.models.mixture import Mixture, pooled
from trynext.models.model import Failing, FittedModel
from trynext.models.records import Practice
from trynext.numerics.arrays import Flags, Floats
from trynext.planning.opening import Opening, OpeningPlan, Sequel, best_first, contenders, weighed
from trynext.planning.plan import STOP, Plan
from trynext.planning.search import LEARNED_MISS_PRICE, STATED_MISS_PRICE, Search
from trynext.policy.cache import Cache
from trynext.policy.population import Population, hidden
from trynext.policy.pricing import Terms
from trynext.policy.settings import Settings
from trynext.policy.training import Training
from trynext.runtime.memo import Memo
from trynext.runtime.threads import Lock

NOTHING_LEFT = (
    "No treatment is left to advise: each one is excluded, or lacks evidence among training subjects like this one "
    "(see --allow-unobserved)."
)
_MOST_POOLED_COMPONENTS = 6_000
_MOST_OPENINGS, _MOST_OPTIONS, _MOST_COSTS = 20_000, 100_000, 64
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
    search_class: ClassVar[type[Search]] = Search
    lock: Lock = field(default_factory=Lock, init=False, repr=False)
    _beliefs: Cache[Belief] = field(default_factory=Cache, repr=False)
    _openings: Memo[Opening] = field(default_factory=lambda: Memo(_MOST_OPENINGS), repr=False)
    _draws: Memo[Mixture | None] = field(default_factory=lambda: Memo(1), repr=False)
    _trial_costs: Memo[TrialCosts] = field(default_factory=lambda: Memo(_MOST_COSTS), repr=False)
    # What the search for a quota's prices has found so far.
    kept_options: Memo[Any] = field(default_factory=lambda: Memo(_MOST_OPTIONS), repr=False)

    def __deepcopy__(self, memo: dict[int, object]) -> "Fitted":
        with self.lock:
            model, training = deepcopy(self.model, memo), deepcopy(self.training, memo)
            return type(self)(self.schema, self.options, model, training, self.costs)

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
            raise InputError(
                f"{flag} needs to know how the training subjects' numbers were spread, which this policy's file is too "
                "old to say. Fit it again."
            )
        return self.training.population

    def heeds_evidence(self, settings: Settings) -> bool:
        return self.is_learned and not settings.allow_unobserved

    def key(self, profile: Profile, has_late: bool = False) -> bytes:
        """Equal for subjects whom neither the model, the baselines nor the rules of evidence can tell apart."""
        known = self.evidence.known_part(profile)
        key = category_cell(known).tobytes() + self.model.key(known) + self.evidence.strata.possible(known).tobytes()
        if costs := self.trial_costs(known):
            key += costs.by_outcome[:, 0].tobytes()
        return key + self.population("--late").coarse_cell(known).tobytes() if has_late else key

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

    def _expected_costs(self, settings: Settings, profile: Profile) -> Floats:
        """Those of each treatment as a first trial."""
        costs, start = self.trial_costs(profile), np.full((1, len(settings.costs)), UNTRIED, np.int8)
        assert costs is not None
        return np.asarray((self.estimate(settings, profile).predict(start)[0] * costs.by_outcome).sum(axis=1))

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

    def with_evidence(self, settings: Settings, profile: Profile) -> Flags:
        """The treatments that may be advised for such a subject."""
        return ~(self.evidence.left_out(self.evidence.cell(profile)) & self.heeds_evidence(settings))

    def failing(self, settings: Settings, profile: Profile) -> Failing | None:
        return self.evidence.failing(self.evidence.known_part(profile)) if self.heeds_evidence(settings) else None

    def blind_spots(self, profile: Profile) -> tuple[BlindSpot, ...]:
        return self.evidence.spots_for(self.evidence.known_part(profile)) if self.is_learned else ()

    def completions(self, settings: Settings, profile: Profile) -> list[tuple[float, Profile]]:
        """What the subject may turn out to be once the late covariates are known, with the chances."""
        known = self.evidence.known_part(profile)
        if not (settings.is_late & known.unknown).any():
            return [(1.0, profile)]
        return self.population("--late").completions(known, settings.is_late)

    def estimate(self, settings: Settings, profile: Profile) -> Belief:
        """The model's own belief. The work is kept, so the same profile under another δ costs little."""
        return self._beliefs.get(self._belief_key(settings, profile), lambda: self._estimate(settings, profile))

    def cautious(self, settings: Settings, profile: Profile) -> Belief:
        """The belief at the ends of what the data allow."""
        estimate, spots = self.estimate(settings, profile), self.blind_spots(profile)
        if not spots:
            return estimate
        return self._beliefs.get((*self._belief_key(settings, profile), "cautious"), lambda: cautious(estimate, spots))

    def draws(self, settings: Settings, profile: Profile) -> Mixture | None:
        """The posterior's draws, where the model has them. Those of the last profile are kept."""
        return self._draws.get(
            (self.key(profile), self.heeds_evidence(settings)),
            lambda: self.model.draws(self.evidence.known_part(profile), self.failing(settings, profile)),
        )

    def _belief_key(self, settings: Settings, profile: Profile) -> tuple[object, ...]:
        return self.key(profile, bool(settings.late)), self.heeds_evidence(settings), settings.late

    def _estimate(self, settings: Settings, profile: Profile) -> Belief:
        shares, profiles = zip(*self.completions(settings, profile), strict=True)
        beliefs = [self._estimate_as_is(settings, one) for one in profiles]
        mixtures = [belief for belief in beliefs if isinstance(belief, Mixture)]
        return pooled(mixtures, np.array(shares), _MOST_POOLED_COMPONENTS) if len(mixtures) > 1 else beliefs[0]

    def _estimate_as_is(self, settings: Settings, profile: Profile) -> Belief:
        known = self.evidence.known_part(profile)
        failing = self.failing(settings, known)
        belief = self.model.belief(known) if failing is None else self.model.pooled_belief(known, failing)
        # A first choice may hold a treatment that turns out to be left out, and it then counts as not working.
        if settings.late and not (kept := self.with_evidence(settings, known)).all():
            return failing_for(belief, (~kept).astype(np.float64))
        return belief

    def terms(self, settings: Settings, profile: Profile) -> Terms:
        if settings.pricing is None:
            return Terms(np.zeros(len(settings.quotas)))
        return settings.pricing.terms(profile, partial(self.kind, settings))

    def plan(self, settings: Settings, profile: Profile, excluded: Flags | None = None) -> Plan:
        """A new plan from the start. Its first choice is made without the late covariates, even if they are given."""
        excluded = np.zeros(len(settings.costs), bool) if excluded is None else excluded
        allowed, (prices, first) = self.with_evidence(settings, profile) & ~excluded, self.terms(settings, profile)
        if not settings.late:
            plan = self.later_plan(settings, profile, prices, allowed)
            return OpeningPlan(plan, first) if first != STOP and settings.actions.within(allowed)[first] else plan

        opening = self._openings.get(
            (settings, self.kind(settings, profile), excluded.tobytes()),
            lambda: self.first_choices(settings, profile, Terms(prices, first), excluded)[0],
        )
        first, is_unknown = int(opening.actions[0]), profile.unknown[settings.is_late].all()
        later = self.later_plan(settings, profile, prices, allowed | settings.actions.flags(first))
        return OpeningPlan(later, first, opening if is_unknown else None)

    def later_plan(self, settings: Settings, profile: Profile, prices: Floats, allowed: Flags) -> Plan:
        """A new plan that takes the profile as it is."""
        if not allowed.any():
            raise InputError(NOTHING_LEFT)
        costs, actions, learned = settings.costs, settings.actions, self.trial_costs(profile)
        if learned:
            costs = self._expected_costs(settings, profile)
            actions = replace(actions, costs=actions.sums(costs))
        search = self.search_class(
            self.cautious(settings, profile) if self.heeds_evidence(settings) else self.estimate(settings, profile),
            np.array(self.schema.scale.values, np.float64),
            allowed,
            costs,
            settings.rule,
            self._practice(settings, profile),
            settings.max_trials,
            settings.penalty or 0.0,
            actions,
            settings.reserved,
            prices,
            self.miss_price,
            rolls_out=self.training.is_from_format_1,
            result_costs=learned.by_outcome if learned else None,
            budget=settings.budget,
            price_unit=settings.typical_cost,
        )
        return settings.planner(search)

    def _practice(self, settings: Settings, profile: Profile) -> Practice:
        cell, failing = category_cell(self.evidence.known_part(profile)), self.failing(settings, profile)
        return Practice(self.evidence.records, cell, failing=None if failing is None else failing.shares)

    def first_choices(
        self, settings: Settings, profile: Profile, terms: Terms, excluded: Flags | None = None, rivals: bool = False
    ) -> tuple[Opening, Floats]:
        """The first choice for such a subject, with its totals and perhaps its rivals', and the weights of the loss."""
        early, kept = hidden(profile, self.unheeded(settings)), True if excluded is None else ~excluded
        plan = self.later_plan(settings, early, terms.prices, self.with_evidence(settings, early) & kept)
        search, first = plan.search, terms.first
        is_free = first == STOP or not search.actions.within(search.allowed)[first]
        # A planner that looks ahead chooses by what each value of the late covariates leads to. The others need not.
        weighs = is_free and bool(settings.late) and plan.looks_ahead and plan.weighs_actions
        if is_free and not weighs:
            first = int(plan.act(search.start[None], search.cap)[0])
            if not 0 <= first < len(search.actions):
                raise InputError("The planner must choose an untried, allowed treatment, or stop after a first trial.")
        rivals = rivals and not plan.is_baseline and not plan.thinks_anew
        if not settings.late and not rivals:
            totals, is_estimate = plan.remaining(search.start, search.cap)
            return Opening(np.array([first]), totals[None], is_estimate), plan.weights

        sequels: Iterable[Sequel] = [Sequel(1.0, search.allowed, lambda _: plan)]
        if settings.late:
            sequels = (
                Sequel(
                    share,
                    self.with_evidence(settings, one) & kept,
                    partial(self.later_plan, settings, one, terms.prices),
                )
                for share, one in self.completions(settings, early)
            )
        candidates = contenders(search, STOP if weighs else first) if weighs or rivals else np.array([first])
        opening = weighed(search, candidates, sequels)
        return best_first(plan, opening) if weighs else opening, plan.weights
