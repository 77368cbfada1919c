"""Refusing at the fit what could never give advice."""

import numpy as np

from trynext.data.schema import MISSING, Profile, Schema
from trynext.messages.errors import InputError, refusal
from trynext.messages.setting import Setting
from trynext.models.model import FittedModel
from trynext.models.stepwise import StepwiseBelief
from trynext.numerics.arrays import Floats, Histories
from trynext.planning.plan import Plan
from trynext.policy.fitted import Fitted
from trynext.policy.settings import Settings


def feasible_planner(fitted: Fitted, settings: Settings) -> str:
    """The name of the planner that serves a subject of whom nothing is known."""
    if settings.plans.needs_ordered_log and fitted.evidence.records.steps is None:
        raise InputError(
            f"The planner {settings.planner_name!r} needs an ordered log. Name the step column, or use 'ranked'."
        )
    if settings.late:
        fitted.population("--late")
    flag = settings.combining_flag or ("--late" if settings.late else None)
    if flag and not fitted.estimate(settings, _anyone(fitted.schema)).is_joint:
        raise refusal(
            "{flag} does not go with this --model, which predicts only one outcome at a time. It needs the joint "
            "chances that the model 'latent' gives.",
            app="{flag} does not go with this model, which predicts only one outcome at a time. Under --model, choose "
            "“The default”.",
            flag=Setting(flag),
        )
    plan = plan_for_anyone(fitted, settings)
    plan.require_room()
    return plan.name


def plan_for_anyone(fitted: Fitted, settings: Settings) -> Plan:
    anyone = _anyone(fitted.schema)
    return fitted.later_plan(settings, anyone, np.zeros(len(settings.quotas)), fitted.advisable(settings, anyone))


def _anyone(schema: Schema) -> Profile:
    return Profile(np.full(len(schema.categorical), MISSING, np.int32), np.full(len(schema.numeric), np.nan))


class UntrainedClassifier(FittedModel):
    """A stand-in, so that a problem too large for a classifier is refused before minutes of training."""

    def __init__(self, schema: Schema) -> None:
        self._shape = len(schema.treatments), len(schema.scale.levels)

    def belief(self, profile: Profile) -> StepwiseBelief:
        return _Uniform(*self._shape)


class _Uniform(StepwiseBelief):
    def predict(self, histories: Histories) -> Floats:
        return np.full((*histories.shape, self.levels), 1 / self.levels)
