"""Refusing at the fit what could never give advice."""

import numpy as np

from trynext.data.schema import MISSING, Profile, Schema
from trynext.messages.errors import InputError
from trynext.models.mixture import Mixture
from trynext.models.model import FittedModel
from trynext.models.stepwise import StepwiseBelief
from trynext.numerics.arrays import Floats, Histories
from trynext.policy.fitted import Fitted
from trynext.policy.settings import Settings


def feasible_planner(fitted: Fitted, settings: Settings) -> str:
    """The name of the planner that serves a subject of whom nothing is known."""
    if settings.plans.needs_ordered_log and fitted.evidence.records.steps is None:
        raise InputError(
            f"The planner {settings.planner_name!r} needs an ordered log. Name the step column, or use 'ranked'."
        )
    schema = fitted.schema
    anyone = Profile(np.full(len(schema.categorical), MISSING, np.int32), np.full(len(schema.numeric), np.nan))
    if settings.late:
        fitted.population("--late")
    flag = settings.combining_flag or ("--late" if settings.late else None)
    if flag and not isinstance(fitted.estimate(settings, anyone), Mixture):
        raise InputError(
            f"{flag} does not go with this --model, which predicts only one outcome at a time. It needs the joint "
            "chances that the model 'latent' gives."
        )
    prices = np.zeros(len(settings.quotas))
    plan = fitted.later_plan(settings, anyone, prices, fitted.with_evidence(settings, anyone))
    plan.require_room()
    return plan.name


class UntrainedClassifier(FittedModel):
    """A stand-in, so that a problem too large for a classifier is refused before minutes of training."""

    def __init__(self, schema: Schema) -> None:
        self._shape = len(schema.treatments), len(schema.scale.levels)

    def belief(self, profile: Profile) -> StepwiseBelief:
        return _Uniform(*self._shape)


class _Uniform(StepwiseBelief):
    def predict(self, histories: Histories) -> Floats:
        return np.full((*histories.shape, self.levels), 1 / self.levels)
