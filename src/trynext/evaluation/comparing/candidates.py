"""The policies that a comparison runs."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from trynext.data.cohort import Cohort
from trynext.data.schema import Schema
from trynext.messages.arguments import choice, whole_number
from trynext.messages.errors import InputError
from trynext.planning.baselines import ThriftyPlan
from trynext.policy.quotas import QuotaError
from trynext.policy.search_policy import SearchPolicy, with_pricing
from trynext.policy.settings import MODELS, Settings, resolve_model
from trynext.policy.training import mean_costs

_DELTAS = (0.01, 0.05, 0.1, 0.2, 0.3)
_CAPS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512)
# The paper's model tabulates every history for each cell of covariates.
_MOST_TREATMENTS_FOR_SMOOTHED = 8


@dataclass(frozen=True, eq=False)
class Candidate:
    """`arguments` are those of `SearchPolicy`. `model` is the model's name, or None for a baseline."""

    model: str | None
    planner: str
    arguments: dict[str, Any]
    settings: Settings

    @property
    def delta(self) -> float | None:
        return self.settings.rule.delta if self.settings.plans.obeys_stop_rule else None

    def changed(self, schema: Schema, **changes: Any) -> Self:
        """The same model and planner with other settings."""
        arguments = self.arguments | changes
        learned = self.settings.costs if self.settings.learns_costs else None
        return replace(self, arguments=arguments, settings=Settings.of(arguments, schema, learned))


@dataclass(frozen=True, eq=False)
class Lineup:
    """`thrifty` lists heed costs, which `ranked` ones do not. They run for the verdict where costs differ.

    The `further` candidates ride on the same folds and fits, and have no part in the comparison itself.
    `met_by_all` says that a fit on all subjects is known to meet each learner's quotas.
    A guideline is `written`, so it needs no fit. It joins once it is scored.
    """

    learners: tuple[Candidate, ...]
    ranked: tuple[Candidate, ...]
    logged: tuple[Candidate, ...]
    portfolio: tuple[Candidate, ...]
    thrifty: tuple[Candidate, ...]
    own: Candidate
    seed: int
    further: tuple[Candidate, ...] = ()
    met_by_all: bool = False
    written: tuple[Candidate, ...] = ()

    @classmethod
    def of(cls, cohort: Cohort, policy: SearchPolicy, models: Any, planners: Any, deltas: Any) -> Self:
        """Checks every setting, so that a bad one is refused before any fit."""
        if not isinstance(policy, SearchPolicy):
            raise InputError(f"compare takes its settings as a SearchPolicy, not as a {type(policy).__name__}.")
        own = {field.name: getattr(policy, field.name) for field in fields(policy)}
        schema, treatments = cohort.schema, len(cohort.schema.treatments)
        learned, is_measured = mean_costs(cohort), schema.scale.continuous
        if (asked := Settings.of(own, schema, learned)).plans.is_baseline:
            raise InputError(
                f"compare always runs the planner {policy.planner!r} as a baseline. Give it a policy with another."
            )

        def candidate(model_name: str | None, **changes: Any) -> Candidate:
            settings = Settings.of(own | changes, schema, learned)
            name = settings.planner_name
            name = getattr(settings.planner, "__name__", name) if settings.has_own_planner else name
            return Candidate(model_name, name, own | changes, settings)

        needs_default = bool(asked.late or asked.combining_flag or is_measured)
        usual_models = ["smoothed"] * (treatments <= _MOST_TREATMENTS_FOR_SMOOTHED and not needs_default)
        named = _named([policy.model, *_several(models, usual_models)], schema)
        planners = [policy.planner, *_several(planners, ["greedy"])]
        deltas = [policy.delta, *_several(deltas, _DELTAS)]
        learners: dict[tuple[Any, ...], Candidate] = {}
        for name, model in named.items():
            for planner in planners:
                sweep = [candidate(name, model=model, planner=planner, delta=delta) for delta in deltas]
                for one in sorted(sweep, key=lambda one: one.settings.rule.delta):
                    if not one.settings.plans.is_baseline:
                        learners.setdefault((name, one.settings.planner, one.delta), one)

        caps = [*(cap for cap in _CAPS if cap < min(treatments, asked.max_trials or treatments)), asked.max_trials]
        ranked = tuple(candidate(None, planner="ranked", max_trials=cap) for cap in caps)
        portfolio = tuple(candidate(None, planner="portfolio", max_trials=cap) for cap in caps)
        as_it_was = {"planner": "logged", "quotas": None, "together": 1, "regimens": None}
        logged = () if cohort.steps is None else (candidate(None, **as_it_was),)
        given = candidate(next(iter(named)))
        given = learners[given.model, given.settings.planner, given.delta]
        thrifty_caps = caps if given.settings.has_costs and not is_measured else []
        thrifty = [candidate(None, planner=ThriftyPlan, max_trials=cap) for cap in thrifty_caps]
        seed = whole_number("random_state", policy.random_state, 0)
        return cls(tuple(learners.values()), ranked, logged, portfolio, tuple(thrifty), given, seed)

    @property
    def baselines(self) -> tuple[Candidate, ...]:
        return self.ranked + self.logged + self.portfolio + self.written

    @property
    def everyone(self) -> tuple[Candidate, ...]:
        return self.learners + self.baselines + self.thrifty + self.further

    @property
    def references(self) -> dict[str, Candidate]:
        """The baselines without a cap, or with the policy's own."""
        return {one.planner: one for one in (self.ranked[-1], *self.logged, self.portfolio[-1], *self.written)}

    def fit(self, training: Cohort) -> dict[Candidate, SearchPolicy]:
        """Each model is fitted once. Whoever cannot meet the quotas comes as near as it can, or is left out."""
        fits: dict[str | None, SearchPolicy] = {}
        policies = {}
        for candidate in dict.fromkeys([self.own, *self.everyone]):
            model = candidate.model or self.own.model
            if model not in fits:
                fits[model] = replace(SearchPolicy(**candidate.arguments), quotas=None).fit(training)
            changes = {name: value for name, value in candidate.arguments.items() if name != "model"}
            try:
                policies[candidate] = fits[model].with_settings(**changes)
            except QuotaError as error:
                if self.met_by_all or candidate in (self.own, *self.baselines, *self.thrifty):
                    policies[candidate] = with_pricing(fits[model], changes, error.nearest)
        return policies


def _several(given: Any, default: Iterable[Any]) -> list[Any]:
    if given is None:
        return list(default)
    # A scikit-learn forest is iterable, but is one model.
    is_one = isinstance(given, str) or hasattr(given, "get_params") or not isinstance(given, Iterable)
    return [given] if is_one else list(given)


def _named(models: list[Any], schema: Schema) -> dict[str, Any]:
    """Each distinct model under a name of its own. An object takes its class's name."""
    named: dict[str, Any] = {}
    for model in models:
        resolve_model(model, schema)
        if isinstance(model, str):
            named.setdefault("measured" if schema.scale.continuous else choice("model", model, MODELS), model)
        elif not any(model is other for other in named.values()):
            name = type(model).__name__
            named[f"{name} {len(named) + 1}" if name in named else name] = model
    return named
