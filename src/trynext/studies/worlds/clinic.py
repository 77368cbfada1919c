"""A simulated clinic: six drugs for high blood pressure, whose outcome is a measurement.

Every number here is invented. The drugs fall into families as the real ones do, but the effects describe no patients.
Never use them to treat anyone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import softmax

from trynext.data.cohort import Cohort
from trynext.data.schema import Scale, Schema
from trynext.studies.worlds.chance import draw
from trynext.studies.worlds.world import World

_DRUGS = ("amlodipine", "atenolol", "indapamide", "lisinopril", "losartan", "spironolactone")
_GOAL, _FAR_OFF = 140.0, 155.0

# The fall in mmHg under each drug for each hidden kind of patient: driven by renin, by salt, by aldosterone, by nerves.
_FALLS = np.array([(8, 11, 5, 21, 20, 4), (20, 4, 18, 6, 7, 10), (7, 2, 11, 3, 3, 27), (7, 22, 4, 9, 8, 3)], np.float64)
_LOG_ODDS, _LOG_ODDS_PER_DECADE, _LOG_ODDS_WITH_KIDNEY_DISEASE = (
    (0, 0, -1, -0.9),
    (-0.4, 0.4, 0.1, -0.4),
    (0, 0.3, 1, 0),
)
# Drugs of one family share a part of a patient's own response.
_FAMILIES = (0, 1, 2, 3, 3, 2)
_PRICES = np.array([40, 35, 45, 40, 60, 110], np.float64)


class ClinicWorld(World):
    """A simulated clinic, whose outcome is the systolic blood pressure under each of six drugs, in whole mmHg.

    Patients differ in their whole level, and in a hidden kind that decides which drugs work. The noise has heavy
    tails. A trial that misses the goal of under 140 costs twice as much. Its prescriber has `stop_at_best=0.9`, where
    the best is to meet that goal. Every number is invented, so never use it to treat anyone.

    Attributes
    ----------
    schema : Schema
        The names of its treatments and covariates.

    Examples
    --------
    >>> patients = trynext.ClinicWorld().panel(100, seed=0)
    >>> patients.measurements.shape, patients.schema.covariates
    ((100, 6), ('kidney_disease', 'age'))
    """

    schema = Schema(
        treatments=_DRUGS,
        scale=replace(Scale.of_cuts((_GOAL, _FAR_OFF), lower_is_better=True), continuous=True),
        categorical={"kidney_disease": ("no", "yes")},
        numeric=("age",),
    )
    usual_habits: ClassVar[Mapping[str, float]] = {"stop_at_best": 0.9}

    def _subjects(self, n: int, random: np.random.Generator) -> Cohort:
        age = random.normal(60, 12, n).clip(25, 90).round()
        decades = (age - 60) / 10
        kidney = random.logistic(size=n) < 0.4 * decades - 1.7
        odds = _LOG_ODDS + np.outer(decades, _LOG_ODDS_PER_DECADE) + np.outer(kidney, _LOG_ODDS_WITH_KIDNEY_DISEASE)
        untreated = 143 + 2 * decades + 4 * kidney + random.gamma(4, 4, n)
        falls = _FALLS[draw(softmax(odds, axis=1), random)] * random.lognormal(0, 0.25, (n, 1))
        falls += random.normal(0, 3, (n, max(_FAMILIES) + 1))[:, _FAMILIES] + 2.5 * random.standard_t(4, falls.shape)
        pressures = (untreated[:, None] - falls).clip(85, 240).round()
        costs = _PRICES * np.where(pressures < _GOAL, 1, 2) * np.where(kidney, 1.3, 1)[:, None]
        cohort = self._cohort(self.schema.scale.bands(pressures), kidney[:, None], age[:, None])
        return replace(cohort, measurements=pressures, costs=(costs * random.gamma(25, 1 / 25, costs.shape)).round(2))
