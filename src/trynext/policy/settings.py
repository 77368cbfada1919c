"""A policy's settings, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from trynext.data.schema import Schema
from trynext.messages.arguments import choice, number, whole_number
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Notice, Public
from trynext.messages.setting import Setting
from trynext.models.model import Model
from trynext.numerics.arrays import Flags, Floats, Ints
from trynext.planning.actions import Actions
from trynext.planning.plan import STOP, Plan
from trynext.planning.planners import PLANNERS, TABLE_PLANNERS, Planner, plan_class
from trynext.planning.search import BOUNDS, StopRule
from trynext.policy.constraints import Group, Quota, every_combination, late_of, preference_of, quotas_of, regimens_of
from trynext.policy.pricing import Pricing

# By module, so that loading one model does not load the compiler that another needs.
_MODEL_CLASSES = {
    "latent": ("latent.model", "LatentModel"),
    "smoothed": ("paper.counts", "SmoothedModel"),
    "table": ("paper.counts", "TableModel"),
    "forest": ("paper.forest", "ForestModel"),
    "measured": ("measured.model", "MeasuredModel"),
    "known": ("known", "FixedMixture"),
}
MODELS = ("latent", "smoothed", "table", "forest", "measured")
_WIDEST_COST_RATIO = 1e9
DEFAULT_MARGIN = 0.05
# This stands between the treatments of a combination, and between their outcomes.
JOINT = " + "


@dataclass(frozen=True, eq=False)
class Settings:
    """`costs` has one entry for each treatment. `planner_name` is "custom" for the user's own planner.

    `is_late` flags the covariates whose places are in `late`. `pricing` is found once there is a fit to find it for.
    Where a policy `learns_costs`, its `costs` are only the means in the training data.
    """

    planner: str | Planner
    planner_name: str
    rule: StopRule
    penalty: float | None
    costs: Floats
    max_trials: int | None
    allow_unobserved: bool
    quotas: tuple[Quota, ...]
    together: int
    regimens: tuple[Group, ...]
    actions: Actions
    late: tuple[int, ...]
    is_late: Flags
    budget: float | None
    learns_costs: bool
    prefer: tuple[Group, ...] | None
    margin: float
    half_life: float | None
    pricing: Pricing | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any], schema: Schema, mean_costs: Floats | None = None) -> "Settings":
        planner, name = given["planner"], Plan.name
        if not callable(planner):
            planner = name = choice("planner", planner, PLANNERS)
        if schema.scale.continuous:
            planner = _on_measurements(name)
        rule = StopRule(
            number("--delta", given["delta"], 0, 1),
            number("--epsilon", given["epsilon"], 0),
            number("--alpha", given["alpha"], 1),
            choice("bound", given["bound"], BOUNDS),
        )
        penalty = None if given["penalty"] is None else number("--penalty", given["penalty"], 0)
        if plan_class(planner).needs_penalty and penalty is None:
            raise refusal(
                "The planner {name!r} needs --penalty: what one trial is worth in the outcome's units.", name=name
            )
        cap = None if given["max_trials"] is None else whole_number("--max-trials", given["max_trials"], 1)
        if not isinstance(given["allow_unobserved"], bool | np.bool_):
            raise InputError(f"allow_unobserved must be True or False, not {given['allow_unobserved']!r}.")
        costs, together = _costs(given["costs"], schema), whole_number("--together", given.get("together", 1), 1)
        regimens, late = regimens_of(given.get("regimens"), schema), late_of(given.get("late"), schema)
        has_costs = given["costs"] is not None and len(given["costs"]) > 0
        if mean_costs is not None:
            if has_costs:
                raise refusal(
                    "--cost states what trials cost, and --cost-column learns that from the data. Give only one "
                    "of them.",
                    app="The file says what each trial cost. Empty the fields under --cost, or use no costs from the "
                    "file in step 1.",
                )
            costs = mean_costs
        budget = None if given.get("budget") is None else number("--budget", given["budget"], 0)
        if budget == 0:
            raise refusal("--budget must be above 0.")
        has_costs |= mean_costs is not None or budget is not None
        settings = cls(
            planner,
            name,
            rule,
            penalty,
            costs,
            cap,
            bool(given["allow_unobserved"]),
            quotas_of(given.get("quotas"), schema),
            together,
            regimens,
            Actions.of(costs, every_combination(len(costs), together, regimens), costs_add_up=has_costs),
            late,
            np.isin(np.arange(len(schema.covariates)), late),
            budget,
            mean_costs is not None,
            preference_of(given.get("prefer"), schema),
            number("--margin", given.get("margin", DEFAULT_MARGIN), 0),
            None if given.get("half_life") is None else number("--half-life", given["half_life"], 0.01),
        )
        if (
            flag := settings.combining_flag or ("--quota" if settings.quotas else None)
        ) and not settings.plans.weighs_actions:
            raise refusal(
                "{flag} does not go with the planner {name!r}, which chooses single treatments in its own way. "
                "Drop it, or use the planner 'auto' or 'ranked'.",
                flag=Setting(flag),
                name=name,
            )
        return settings

    def to_dict(self, schema: Schema) -> dict[str, Any]:
        """The settings in JSON's types. `arguments_of` turns them into `SearchPolicy`'s arguments."""
        costs = dict(zip(schema.treatments, self.costs.tolist(), strict=True))
        return {
            "planner": self.planner_name,
            **vars(self.rule),
            "penalty": self.penalty,
            "costs": costs if self.has_costs and not self.learns_costs else None,
            "max_trials": self.max_trials,
            "allow_unobserved": self.allow_unobserved,
            "quotas": [{"treatments": quota.names(schema), "share": quota.share} for quota in self.quotas],
            "together": self.together,
            "regimens": [[schema.treatments[place] for place in regimen] for regimen in self.regimens],
            "late": [schema.covariates[place] for place in self.late],
            "budget": self.budget,
            "prefer": None
            if self.prefer is None
            else [[schema.treatments[place] for place in tier] for tier in self.prefer],
            "margin": self.margin,
            "half_life": self.half_life,
        }

    def names(self, schema: Schema, action: int) -> list[str]:
        """The treatments of an action. A stop has none."""
        return [] if action == STOP else [schema.treatments[place] for place in self.actions.parts_of(action)]

    def label(self, schema: Schema, action: int) -> str:
        return JOINT.join(self.names(schema, action))

    @cached_property
    def typical_cost(self) -> float:
        """The unit of a quota's prices. It is one for all subjects, and stays above 0 if some treatments are free."""
        return float(self.costs.mean())

    @cached_property
    def ranks(self) -> Ints | None:
        """Each treatment's place in `prefer`. Those that it does not name come last."""
        if self.prefer is None:
            return None
        ranks = np.full(len(self.costs), len(self.prefer))
        for rank, tier in enumerate(self.prefer):
            ranks[list(tier)] = rank
        return ranks

    @cached_property
    def reserved(self) -> Flags:
        """The treatments (quotas, k) of each quota."""
        flags = [np.isin(np.arange(len(self.costs)), quota.treatments) for quota in self.quotas]
        return np.array(flags, bool).reshape(len(flags), len(self.costs))

    @property
    def overruns_a_quota(self) -> bool:
        """Only a fold's policy can, since a fit refuses."""
        return self.pricing is not None and bool((self.pricing.use > [one.share for one in self.quotas]).any())

    @property
    def combining_flag(self) -> str | None:
        """The flag that allows combinations, if any does."""
        return None if self.actions.widest == 1 else "--together" if self.together > 1 else "--regimen"

    @property
    def plans(self) -> type[Plan]:
        """What the planner's plans can do."""
        return plan_class(self.planner)

    @property
    def has_own_planner(self) -> bool:
        return self.planner_name not in PLANNERS

    @property
    def has_costs(self) -> bool:
        return self.learns_costs or bool((self.actions.costs != 1).any())

    @property
    def warnings(self) -> list[str]:
        """These go with every fit, piece of advice, comparison and protocol."""
        return [*self._stop_warnings, *self._combination_warnings]

    @property
    def _combination_warnings(self) -> list[str]:
        if not (self.combining_flag and self.has_costs) or self.plans.is_baseline or self.max_trials == 1:
            return []
        effect = Notice("The plan has reason to combine them only where the cap on trials is near.")
        if self.max_trials is None or self.max_trials >= len(self.costs):
            effect = Notice(
                "The plan has no reason to combine them unless you drop the costs or give a low --max-trials."
            )
        return [
            Notice(
                "With costs or a budget, a combination costs the sum of its parts, so trying them in turn is no "
                "dearer. {effect}",
                effect=effect,
            )
        ]

    @property
    def _stop_warnings(self) -> list[str]:
        if not self.plans.obeys_stop_rule:
            return [
                Notice(
                    "The planner {name!r} ignores the stop rule (δ), so its stops carry no guarantee.",
                    name=Public(self.planner_name),
                )
            ]
        if self.rule.bound == "lower":
            return [Notice("The bound 'lower' gives no guarantee: at a stop, the chance of better can be above δ.")]
        return []


def arguments_of(stored: Mapping[str, Any]) -> dict[str, Any]:
    """`SearchPolicy`'s arguments for what `Settings.to_dict` gave, in this release or an earlier one."""
    groups = ((tuple(quota["treatments"]), quota["share"]) for quota in stored.get("quotas", ()))
    return {
        **stored,
        "quotas": {names if len(names) != 1 else names[0]: share for names, share in groups} or None,
        "regimens": list(map(tuple, stored.get("regimens", ()))) or None,
        "late": stored.get("late") or None,
        "prefer": (tiers := stored.get("prefer")) and [tier[0] if len(tier) == 1 else tier for tier in tiers],
    }


def model_class(name: str) -> Any:
    module, attribute = _MODEL_CLASSES[choice("model", name, _MODEL_CLASSES)]
    return getattr(import_module(f"trynext.models.{module}"), attribute)


def resolve_model(model: Any, schema: Schema) -> Model:
    """The default model stands for "measured" where the outcomes are measurements."""
    name = choice("model", model, MODELS) if isinstance(model, str) else None
    if schema.scale.continuous:
        if name not in ("latent", "measured"):
            which = f"The model {name!r}" if name else "A model or classifier of your own"
            raise refusal(
                "{which} needs levels, so it does not go with --continuous. Drop --model, or cut the outcomes into "
                "levels with --cuts in place of --continuous.",
                app="{which} needs grades, but the results are measurements. Under --model, choose “The default”.",
                which=which,
            )
        return model_class("measured")
    if name == "measured":
        raise refusal("The model 'measured' needs measurements. Read the data with --continuous.")
    if name:
        return model_class(name)
    if hasattr(model, "fitted"):
        return model
    if hasattr(model, "predict_proba") and hasattr(model, "get_params") and not isinstance(model, type):
        from trynext.models.paper.classifier import Classifier

        return Classifier(model)
    raise InputError(
        f"The model must be one of {', '.join(MODELS)}, a KnownMixture, or an instance of a scikit-learn classifier "
        f"with predict_proba, not {model!r}."
    )


def _on_measurements(name: str) -> str:
    """ "auto" has only one choice there. What needs levels is refused."""
    if name in (*TABLE_PLANNERS, Plan.name):
        raise refusal(
            "{which} goes through the levels that each trial may give, so it does not go with --continuous. Use "
            "the planner 'auto' or 'penalty', or cut the outcomes into levels with --cuts in place of "
            "--continuous.",
            app="{which} needs grades, but the results are measurements. Under --planner, choose “The default”.",
            which="A planner of your own" if name == Plan.name else f"The planner {name!r}",
        )
    return "greedy" if name == "auto" else name


def _costs(given: Any, schema: Schema) -> Floats:
    """A treatment without a cost costs 1."""
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"costs must map treatments to numbers, not {given!r}.")
    costs: dict[int, float] = {}
    for name, cost in () if given is None else given.items():
        if isinstance(cost, bool) or not isinstance(cost, Real) or cost < 1e-100 or not cost < 1e100:
            raise InputError(f"The cost of {name!r} must be a number above 0, not {cost!r}.")
        for place in schema.treatments_in(name):
            if costs.setdefault(place, float(cost)) != cost:
                raise InputError(f"{schema.treatments[place]!r} has two costs, {costs[place]:g} and {float(cost):g}.")
    every = np.array([costs.get(place, 1.0) for place in range(len(schema.treatments))])
    if every.max() > _WIDEST_COST_RATIO * every.min():
        raise InputError(
            f"The costs run from {every.min():g} to {every.max():g}, too far apart to add up reliably. "
            "To rule a treatment out, exclude it."
        )
    return every
