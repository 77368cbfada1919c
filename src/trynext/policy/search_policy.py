"""The policy that users hold."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Self, TypeVar, overload
from warnings import warn

from trynext.data.cohort import Cohort, require_cohort
from trynext.data.ruled import counted, for_model
from trynext.data.schema import Schema
from trynext.data.types import Data, Frame, Value
from trynext.evidence.recency import for_the_present
from trynext.messages.arguments import whole_number
from trynext.messages.display import html_table
from trynext.messages.errors import InputError, refusal, unknown
from trynext.models.costs import CostModel
from trynext.models.model import ModelChoice
from trynext.models.records import Records
from trynext.planning.planners import Planner
from trynext.policy.advice import Advice
from trynext.policy.advisor import Advisor
from trynext.policy.branching import build_tree
from trynext.policy.certificate import Certificate
from trynext.policy.feasibility import UntrainedClassifier, feasible_planner
from trynext.policy.file.contents import policy_bytes, read_policy
from trynext.policy.fitted import Fitted
from trynext.policy.pricing import Pricing
from trynext.policy.quotas import priced
from trynext.policy.settings import DEFAULT_MARGIN, Settings, resolve_model
from trynext.policy.summary import describe, fit_warnings
from trynext.policy.training import Training, mean_costs
from trynext.policy.tree import Tree
from trynext.runtime.files import write_file
from trynext.runtime.threads import Lock

if TYPE_CHECKING:
    import polars as pl

    from trynext.report.protocol.result import Protocol

_Frame = TypeVar("_Frame", bound=Frame)


@dataclass(eq=False)
class SearchPolicy:
    """Learns from past cases what to try next and when to stop.

    A fitted policy does not change: `with_settings` makes another from the same fit. It can be pickled and copied,
    and threads can share it. Calls on one fit take turns, and calls on different fits run side by side.

    Parameters
    ----------
    model : str or object
        How outcomes are predicted: "latent", "smoothed", "table", "forest", a scikit-learn classifier with
        `predict_proba`, a `KnownMixture`, or a model of your own. Measurements have one model, "measured", which
        the default stands for.
    planner : str or class
        How the next trial is chosen: "exact", "lookahead", "greedy", "penalty", the baselines "ranked",
        "portfolio" and "logged", or a `Plan` subclass of your own. "auto" takes "exact" if the problem is small enough
        for all the profiles in the cohort, and else "lookahead". On measurements it takes "greedy".
    delta : float
        δ, from 0 to 1. A search may stop once the chance that something untried is better is at most δ/α.
    epsilon : float
        ε. Only what is better by more than this counts. It is in the outcome's units for measurements and
        numeric levels, and otherwise in levels.
    alpha : float
        α, at least 1. It allows for hidden confounding of this strength.
    bound : {"exact", "upper", "lower"}
        Whether a stop rests on the chance of better itself, or on a bound on it. "lower" gives no guarantee.
    penalty : float, optional
        For the planner "penalty": what one trial, or one unit of cost, is worth in the outcome's units.
    costs : dict, optional
        The cost of one trial, by treatment. Those not named cost 1. It does not go with a cohort that has costs of its
        own, from which the policy learns them.
    allow_unobserved : bool
        Advise treatments that lack evidence too, and plan by the model's own chances where the data leave a range.
    random_state : int
        The seed. The same data and seed give the same policy.
    max_trials : int, optional
        A cap on trials. The plan misses as seldom as it can within it. A stop at the cap does not keep to δ.
    quotas : dict, optional
        The largest share of subjects who may get a treatment, or any of a tuple of treatments. `fit` refuses a share
        that the stop rule cannot keep to, and names the lowest that it can.
    together : int
        One trial may combine any treatments up to this number. With `costs`, a combination costs their sum.
    regimens : list of tuple, optional
        Combinations that may be tried as one trial.
    late : list of str, optional
        Covariates that become known only after the first trial. The first choice is made without them.
    budget : float, optional
        The most to spend on one subject. A trial is made only if its expected cost, with that of the trials so far,
        is within it. The first is always made. A stop for the budget does not keep to δ.
    prefer : list of str, optional
        Treatments, or the rules' groups, with the most preferred first. It replaces the rules' order. Among equal
        results, the most preferred is the one to stay with.
    margin : float
        How many more expected trials a preferred treatment is worth, at each choice. With one trial, that is its loss
        in coverage.
    half_life : float, optional
        For a cohort with dates: the age in years at which a subject counts for half. By default it is chosen by how
        well it would have predicted the later periods, and nobody fades unless that is clearly better.

    Notes
    -----
    As in scikit-learn, the arguments are checked by `fit`. Before that, asking for advice raises `InputError`.

    Examples
    --------
    >>> log = trynext.HospitalWorld().log(300, seed=0)
    >>> policy = trynext.SearchPolicy(delta=0.1, costs={"meropenem": 3}).fit(log)
    >>> policy.next(tried={"cefepime": "S"}).action
    'stop'
    """

    model: ModelChoice = "latent"
    planner: str | Planner = "auto"
    delta: float = 0.05
    epsilon: float = 0
    alpha: float = 1
    bound: str = "exact"
    penalty: float | None = None
    costs: Mapping[str, float] | None = None
    allow_unobserved: bool = False
    random_state: int = 0
    max_trials: int | None = None
    quotas: Mapping[str, float] | Mapping[tuple[str, ...], float] | Mapping[str | tuple[str, ...], float] | None = None
    together: int = 1
    regimens: Sequence[Sequence[str]] | None = None
    late: Sequence[str] | None = None
    budget: float | None = None
    prefer: Sequence[str | Sequence[str]] | None = None
    margin: float = DEFAULT_MARGIN
    half_life: float | None = None

    def fit(self, cohort: Cohort) -> Self:
        """Learn from past cases. Read `warnings` afterwards.

        Parameters
        ----------
        cohort : Cohort
            The training subjects.

        Returns
        -------
        SearchPolicy
            This policy, fitted.

        Raises
        ------
        InputError
            If an argument of the policy is wrong, the cohort has no results, or the problem is too large for the
            model or the planner, or a quota cannot be met.

        Examples
        --------
        >>> log = trynext.HospitalWorld().log(300, seed=0)
        >>> trynext.SearchPolicy(model="smoothed").fit(log).is_fitted
        True
        """
        require_cohort(cohort, "fit")
        if not cohort.results:
            raise InputError("The cohort has no results to learn from.")
        cohort = counted(cohort)
        settings = Settings.of(vars(self), cohort.schema, mean_costs(cohort))
        model, seed = resolve_model(self.model, cohort.schema), whole_number("random_state", self.random_state, 0)
        if settings.half_life is not None and cohort.dates is None:
            raise refusal("--half-life needs to know when each subject was seen. Name that column with --date.")
        whole, (cohort, fading) = cohort, for_the_present(cohort, settings.half_life, seed)
        schema, options, training = (
            cohort.schema,
            cohort.options,
            Training.of(cohort, getattr(model, "pools_groups", False)),
        )
        if fading:
            training = training.standing_for(whole, fading)
            settings = Settings.of(vars(self), schema, training.mean_costs)
        if getattr(model, "is_classifier", False):
            feasible_planner(Fitted(schema, options, UntrainedClassifier(schema), training), settings)
        costs = None if cohort.costs is None else CostModel.fitted(cohort)
        shown = for_model(cohort, getattr(model, "fails_by_value", False))
        records = training.evidence.records if shown is cohort else Records.of(shown, shown.categories)
        fitted = Fitted(schema, options, model.fitted(shown, seed).held_to(records), training, costs)
        return self._adopt(fitted.counting_profiles(cohort), settings)

    def next(
        self,
        given: Mapping[str, Value] | None = None,
        tried: Mapping[str, Value] | None = None,
        exclude: Iterable[str] | None = None,
        started: Iterable[str] | None = None,
    ) -> Advice:
        """What to do next for one subject. Letter case does not matter in names.

        Parameters
        ----------
        given : dict, optional
            The subject's covariates. The advice is pooled over any that is not given, or whose value no training
            subject had. None or "" is a blank, which is a value of its own where blanks were common in training. With
            rules, a value may be a group, or any spelling that they know.
        tried : dict, optional
            The outcome of each treatment so far, in any order. None or "pending" counts as untried. With cut
            points or measurements, an outcome is the measured number.
        exclude : list of str, optional
            Treatments, or the rules' groups, that the subject cannot have. They leave both the choice and the chance of
            better. The result of one that was tried still informs the model, but is not the best so far.
        started : list of str, optional
            What the subject is on now, with no result yet. Late covariates then count, and the advice is to keep it,
            to switch or to step down.

        Returns
        -------
        Advice

        Raises
        ------
        InputError
            If a covariate, treatment or level is unknown, or no treatment is left to advise.

        Examples
        --------
        >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.HospitalWorld().panel(500, seed=0))
        >>> advice = policy.next({"organism": "E. coli"}, tried={"cefepime": "R"}, exclude=["gentamicin"])
        >>> advice.action, advice.treatment
        ('try', 'meropenem')
        """
        with lock_of(self):
            return self._advisor.advise(self._advisor.case(given, tried, exclude, started))

    @overload
    def next_many(
        self,
        cases: "str | os.PathLike[str] | Cohort | pl.LazyFrame",
        exclude: Iterable[str] | None = None,
        **data_options: object,
    ) -> "pl.DataFrame": ...

    @overload
    def next_many(self, cases: _Frame, exclude: Iterable[str] | None = None, **data_options: object) -> _Frame: ...

    def next_many(self, cases: Data | Cohort, exclude: Iterable[str] | None = None, **data_options: object) -> Frame:
        """Advice for each subject of a table. Warnings about the table as a whole go through Python's `warnings`.

        Parameters
        ----------
        cases : path, DataFrame or Cohort
            The subjects, in either layout, read as the training data were. Only a wide table can hold a subject
            without results. A column `exclude` may list each subject's own exclusions.
        exclude : list of str, optional
            Treatments that no subject can have.
        **data_options
            Arguments of `read`, where this table differs from the training data.

        Returns
        -------
        DataFrame
            One row for each subject, in their order: pandas for pandas, and otherwise Polars. The columns `action`,
            `treatment`, `chance_of_best_level`, `chance_of_better`, `expected_trials`, `expected_trials_is_estimate`,
            `expected_cost`, `support`, `treatment_support` and `capped` are as in `Advice`. The others are `subject`,
            `best_treatment`, `best_outcome`, `certified` and `warnings`. On measurements, `expected_outcome`, `low` and
            `high` take the place of `chance_of_best_level`.

        Raises
        ------
        InputError
            If the table cannot be read, or `exclude` leaves no treatment.

        Examples
        --------
        >>> import polars as pl
        >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.TraitWorld(seed=0).panel(200, seed=0))
        >>> cases = pl.DataFrame({"subject": ["x", "y"], "kind1": ["a", "b"], "t1": [None, 2]})
        >>> policy.next_many(cases).select("subject", "action").rows()
        [('x', 'try'), ('y', 'stop')]
        """
        from trynext.policy.batch import advise_table

        with lock_of(self):
            table = advise_table(self._advisor, cases, exclude, data_options)
        for warning in table.reading_warnings:
            warn(warning, stacklevel=2)
        return table.like(cases)

    def tree(
        self,
        given: Mapping[str, Value] | None = None,
        exclude: Iterable[str] | None = None,
        max_depth: int | None = None,
    ) -> Tree:
        """The whole plan for one subject.

        Parameters
        ----------
        given : dict, optional
            The subject's covariates, as in `next`.
        exclude : list of str, optional
            Treatments that the subject cannot have.
        max_depth : int, optional
            The number of trials to show. By default all, or three on measurements.

        Returns
        -------
        Tree

        Raises
        ------
        InputError
            If a name is unknown, no treatment is left, or the tree has over 5,000 nodes. The message then names a
            depth that fits.

        Examples
        --------
        >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.HospitalWorld().panel(500, seed=0))
        >>> tree = policy.tree({"organism": "E. coli"}, max_depth=1)
        >>> tree.treatment, tree.after["S"].action, tree.after["R"].truncated
        ('meropenem', 'stop', True)
        """
        depth = None if max_depth is None else whole_number("--max-depth", max_depth, 0)
        with lock_of(self):
            return build_tree(self._advisor, self._advisor.case(given, None, exclude), depth)

    def protocol(
        self,
        data: Data | Cohort | None = None,
        *,
        by: Sequence[str] | None = None,
        without: Sequence[str] | None = None,
        source: str | None = None,
        **data_options: object,
    ) -> "Protocol":
        """The policy as a guideline's table: what it advises for each common kind of subject while everything fails.

        Parameters
        ----------
        data : Cohort, path or DataFrame, optional
            Held-out subjects, on whom the table is followed as it is written. Without them, it states only the
            coverage that the model expects.
        by : list of str, optional
            The categorical covariates of the rows. By default all of them.
        without : list of str, optional
            Treatments, or the rules' groups. Each adds an alternative for those who cannot have it.
        source : str, optional
            Where and when the data are from, for the page's heading.
        **data_options
            Arguments of `read`, where `data` differ from the training data.

        Returns
        -------
        Protocol
            A guideline, as `evaluate` takes it. `save` writes the table as .csv or .xlsx, or the page as .html.
            `to_frame` gives the table, `html` the page, and `to_dict` the exact figures. Read its `warnings`.

        Raises
        ------
        InputError
            If a name is unknown, `by` has a numeric covariate, or the outcomes are measurements.

        Examples
        --------
        >>> world = trynext.HospitalWorld()
        >>> policy = trynext.SearchPolicy("smoothed").fit(world.panel(500, seed=0))
        >>> protocol = policy.protocol(world.panel(300, seed=1), by=["organism"], source="Simulated")
        >>> protocol.to_frame().columns[:3]
        ['organism', 'first', 'second']
        >>> protocol.save("protocol.html")
        """
        from trynext.report.protocol.result import make_protocol

        with lock_of(self):
            return make_protocol(self, data, by, without, source, data_options)

    def with_settings(self, **changes: object) -> Self:
        """A new policy on the same fitted model, with no new fit. A real change drops the certificate.

        Parameters
        ----------
        **changes
            Any arguments of `SearchPolicy`. A fitted policy keeps its `model`, `random_state` and `half_life`.

        Returns
        -------
        SearchPolicy

        Raises
        ------
        InputError
            If a setting is unknown or wrong, or needs a new fit.

        Examples
        --------
        >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.HospitalWorld().log(300, seed=0))
        >>> policy.with_settings(delta=0.2).delta, policy.delta
        (0.2, 0.05)
        """
        changed = replace(self).set_params(**changes)
        if not self.is_fitted:
            return changed
        for name in ("model", "random_state", "half_life"):
            if getattr(changed, name) != getattr(self, name):
                raise InputError(f"A change of {name} needs a new fit: SearchPolicy({name}=...).fit(cohort).")
        old = self._advisor
        settings = Settings.of(vars(changed), self._schema, old.fitted.training.mean_costs)
        same = settings.to_dict(self._schema) == old.settings.to_dict(self._schema)
        if same and settings.planner == old.settings.planner:
            return changed._adopt(old.fitted, old.settings, old.certificate)
        return changed._adopt(old.fitted, settings)

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """The policy's arguments, as scikit-learn's `clone` asks for them.

        Parameters
        ----------
        deep : bool
            It has no effect. A classifier's own parameters are read and set on the classifier.

        Returns
        -------
        dict

        Examples
        --------
        >>> trynext.SearchPolicy(delta=0.1).get_params()["delta"]
        0.1
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **changes: object) -> Self:
        """Change arguments in place, as in scikit-learn. The policy then needs a new `fit`.

        Parameters
        ----------
        **changes
            Any arguments of `SearchPolicy`.

        Returns
        -------
        SearchPolicy
            This policy, unfitted.

        Raises
        ------
        InputError
            If an argument is unknown.

        Examples
        --------
        >>> trynext.SearchPolicy().set_params(planner="greedy").planner
        'greedy'
        """
        for name in changes.keys() - self.get_params().keys():
            raise unknown("setting", name, self.get_params())
        vars(self).pop("_fitted_advisor", None)
        vars(self).update(changes)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a policy file, which `load` and the command open. It holds no code and no subject's identifier.

        Parameters
        ----------
        path : path
            The file to write. One that exists is replaced.

        Raises
        ------
        InputError
            If the file cannot be written, or the policy has a model, classifier or planner of your own.

        Examples
        --------
        >>> policy = trynext.SearchPolicy("smoothed").fit(trynext.HospitalWorld().log(300, seed=0))
        >>> policy.save("hospital.trynext")
        >>> trynext.load("hospital.trynext").next() == policy.next()
        True
        """
        write_file(path, file_bytes(self))

    @property
    def certificate(self) -> Certificate | None:
        """The `Certificate` that `certify` gave this policy, or None."""
        return self._advisor.certificate

    @property
    def warnings(self) -> list[str]:
        """What to know about the fit, as a list of sentences."""
        with lock_of(self):
            return fit_warnings(self._advisor)

    def to_dict(self) -> dict[str, object]:
        """The fitted policy's settings, names, certificate and warnings, in JSON's types."""
        advisor, schema, costs = self._advisor, self._schema, self._advisor.fitted.training.mean_costs
        fading = advisor.fitted.training.fading
        return {
            "model": advisor.fitted.model.name,
            **advisor.settings.to_dict(schema),
            "random_state": int(self.random_state),
            "chosen_planner": self._chosen_planner,
            "expected_use": advisor.settings.pricing.use.tolist() if advisor.settings.pricing else [],
            "subjects": advisor.fitted.training.subjects,
            "treatments": list(schema.treatments),
            "levels": [] if schema.scale.continuous else list(schema.scale.levels),
            "continuous": schema.scale.continuous,
            "learned_costs": dict(zip(schema.treatments, costs.tolist(), strict=True)) if costs is not None else None,
            "covariates": list(schema.covariates),
            "chosen_half_life": fading.half_life if fading and math.isfinite(fading.half_life) else None,
            "period": fading and [fading.first, fading.last],
            "rules": list(schema.rules.sets) if schema.rules else [],
            "certificate": self.certificate and self.certificate.to_dict(),
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        if not self.is_fitted:
            return repr(self)
        return "\n".join(f"{label + ':':<12}{text}" for label, text in self._facts())

    def _repr_html_(self) -> str | None:
        return html_table(("Policy", ""), self._facts(), notes=self.warnings) if self.is_fitted else None

    def __setattr__(self, name: str, value: object) -> None:
        if self.is_fitted and name in self.__dataclass_fields__:
            raise AttributeError(f"A fitted policy does not change. Use policy.with_settings({name}=...).")
        super().__setattr__(name, value)

    def _facts(self) -> list[tuple[str, str]]:
        return describe(self._advisor, self._chosen_planner)

    @property
    def is_fitted(self) -> bool:
        """Whether the policy has been fitted or loaded."""
        return "_fitted_advisor" in vars(self)

    @property
    def _advisor(self) -> Advisor:
        if not self.is_fitted:
            raise InputError("This policy is not fitted yet. Call fit(cohort) first.")
        return self._fitted_advisor

    @property
    def _schema(self) -> Schema:
        return self._advisor.fitted.schema

    def _adopt(self, fitted: Fitted, settings: Settings, certificate: Certificate | None = None) -> Self:
        with fitted.lock:
            self._chosen_planner = feasible_planner(fitted, settings)
            if settings.quotas and settings.pricing is None:
                settings = replace(settings, pricing=priced(fitted, settings))
        self._fitted_advisor = Advisor(fitted, settings, certificate)
        return self


def load(path: str | os.PathLike[str]) -> SearchPolicy:
    """Open a policy that `SearchPolicy.save` or `trynext fit` wrote. No code in the file is run.

    Parameters
    ----------
    path : path
        The policy file.

    Returns
    -------
    SearchPolicy
        Fitted, and with its certificate if it had one.

    Raises
    ------
    InputError
        If the file is missing, damaged, no policy file, or from a newer trynext.

    Examples
    --------
    >>> log = trynext.HospitalWorld().log(300, seed=0)
    >>> trynext.SearchPolicy("smoothed", delta=0.1).fit(log).save("hospital.trynext")
    >>> trynext.load("hospital.trynext").delta
    0.1
    """
    arguments, advisor = read_policy(path)
    return SearchPolicy(**arguments)._adopt(advisor.fitted, advisor.settings, advisor.certificate)


def advisor_of(policy: SearchPolicy) -> Advisor:
    """The inside of a fitted policy, for the layers above this one."""
    if not isinstance(policy, SearchPolicy):
        raise InputError(f"Expected a SearchPolicy, not a {type(policy).__name__}. trynext.load opens a policy file.")
    return policy._advisor


def lock_of(policy: SearchPolicy) -> Lock:
    """Every public function that plans with a policy holds this. Policies from one fit share it, as they do caches."""
    return advisor_of(policy).fitted.lock


def certified(policy: SearchPolicy, certificate: Certificate) -> SearchPolicy:
    """A copy of the policy at the certificate's δ, which carries the certificate."""
    copy = policy.with_settings(delta=certificate.delta)
    return copy._adopt(copy._advisor.fitted, copy._advisor.settings, certificate)


def with_pricing(policy: SearchPolicy, changes: Mapping[str, object], pricing: Pricing) -> SearchPolicy:
    """`with_settings`, at these prices whether or not they meet the quotas."""
    changed, fitted = replace(policy).set_params(**changes), policy._advisor.fitted
    settings = Settings.of(vars(changed), fitted.schema, fitted.training.mean_costs)
    return changed._adopt(fitted, replace(settings, pricing=pricing))


def file_bytes(policy: SearchPolicy) -> bytes:
    """What `save` writes, for writing it together with other files."""
    return policy_bytes(policy._advisor, int(policy.random_state))
