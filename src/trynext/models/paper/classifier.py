"""Any scikit-learn classifier in the forest's place."""

from collections.abc import Callable
from typing import Any

import numpy as np

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED, Profile, Schema
from trynext.messages.errors import InputError
from trynext.models.model import FittedModel
from trynext.models.paper.features import FeatureRows, Features, Trials
from trynext.models.stepwise import StepwiseBelief
from trynext.numerics.arrays import Flags, Floats, Histories
from trynext.runtime.memo import Memo

# These bound memory: the clones that are kept, and the features that are classified at once.
_MOST_FITS_KEPT, _BATCH_CELLS = 16, 5_000_000


class ClassifierBelief(StepwiseBelief):
    """`classify` turns feature rows into the chances (rows, m) of the levels."""

    def __init__(
        self, features: Features, covariates: FeatureRows, levels: int, classify: Callable[[FeatureRows], Floats]
    ) -> None:
        super().__init__(len(features.treatments), levels)
        self._features, self._covariates, self._classify = features, covariates, classify

    def predict(self, histories: Histories) -> Floats:
        outcomes = np.full((*histories.shape, self.levels), 1 / self.levels)
        all_rows, all_following = np.nonzero(histories == UNTRIED)
        batch = max(_BATCH_CELLS // (len(self._covariates) + 3 * self.treatments), 1)
        for start in range(0, len(all_rows), batch):
            rows, following = all_rows[start : start + batch], all_following[start : start + batch]
            covariates = np.broadcast_to(self._covariates, (len(rows), len(self._covariates)))
            outcomes[rows, following] = self._classify(self._features.rows(covariates, histories[rows], following))
        return outcomes


class Classifier:
    """Wraps an unfitted classifier as a model. The user's object is cloned, never changed."""

    is_classifier = True

    def __init__(self, classifier: Any) -> None:
        self.classifier = classifier

    def fitted(self, cohort: Cohort, seed: int) -> FittedModel:
        return _FittedClassifier(self.classifier, cohort, seed)


class _FittedClassifier(FittedModel):
    """For a subject with missing covariates, another clone is fitted without them: that one pools over them."""

    def __init__(self, classifier: Any, cohort: Cohort, seed: int) -> None:
        self.name = type(classifier).__name__
        self._classifier, self._seed, self._levels = classifier, seed, len(cohort.schema.scale.levels)
        self._trials = Trials.of(cohort, np.random.default_rng(seed))
        self._fits = Memo[Callable[[FeatureRows], Floats]](_MOST_FITS_KEPT)
        self._classify_with(np.ones(len(self._trials.features.flags) + cohort.numbers.shape[1], bool))

    def belief(self, profile: Profile) -> ClassifierBelief:
        features = self._trials.features
        covariates = features.covariates(profile.categories, profile.numbers, profile.unknown)
        known = ~np.isnan(covariates)
        return ClassifierBelief(features, covariates[known], self._levels, self._classify_with(known))

    def notes(self, schema: Schema) -> list[str]:
        return self._trials.features.notes(schema)

    def _classify_with(self, known: Flags) -> Callable[[FeatureRows], Floats]:
        return self._fits.get(
            known.tobytes(), lambda: _Fit(self._classifier, self._trials, known, self._levels, self._seed)
        )


class _Fit:
    def __init__(self, classifier: Any, trials: Trials, known: Flags, levels: int, seed: int) -> None:
        from sklearn.base import clone
        from sklearn.dummy import DummyClassifier

        rows = np.delete(trials.rows, np.flatnonzero(~known), axis=1).repeat(trials.counts, axis=0)
        gaps = np.isnan(rows)
        # Not every classifier takes NaN, so a missing value gets the average of the others.
        rows = np.where(gaps, np.nansum(rows, axis=0) / np.maximum((~gaps).sum(axis=0), 1), rows)
        # Classifiers that split or batch their data expect it in no special order.
        order = np.random.default_rng(seed).permutation(len(rows))
        self._levels = levels
        self._classifier = clone(classifier) if np.ptp(trials.levels) else DummyClassifier()
        unseeded = [name for name, value in self._classifier.get_params().items() if value is None]
        self._classifier.set_params(**{name: seed for name in unseeded if name.endswith("random_state")})
        try:
            self._classifier.fit(rows[order], trials.levels.repeat(trials.counts)[order])
        except ValueError as error:
            raise InputError(f"{type(classifier).__name__} could not be fitted to these trials: {error}") from error

    def __call__(self, rows: FeatureRows) -> Floats:
        chances = np.zeros((len(rows), self._levels))
        chances[:, self._classifier.classes_] = self._classifier.predict_proba(rows)
        return chances / chances.sum(axis=1, keepdims=True)
