"""A stand-in for a classifier, so that a problem too large for it is refused before minutes of training."""

import numpy as np

from trynext.arrays import Floats, Histories
from trynext.data.schema import Profile, Schema
from trynext.models.model import FittedModel
from trynext.models.stepwise import StepwiseBelief


class UntrainedClassifier(FittedModel):
    def __init__(self, schema: Schema) -> None:
        self._shape = len(schema.treatments), len(schema.scale.levels)

    def belief(self, profile: Profile) -> StepwiseBelief:
        return _Uniform(*self._shape)


class _Uniform(StepwiseBelief):
    def predict(self, histories: Histories) -> Floats:
        return np.full((*histories.shape, self.levels), 1 / self.levels)
