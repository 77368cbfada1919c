from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import trynext
from trynext.messages.errors import InputError
from trynext.models.costs import CostModel

PRICES = np.array([1, 10, 0, 300, 5, 5])


@pytest.fixture(scope="module")
def isolates():
    return trynext.HospitalWorld().panel(600, seed=0)


def test_costs_follow_the_treatment_the_outcome_and_only_the_covariate_that_matters(isolates):
    log = trynext.prescribe(isolates, 0, stop_at_best=1)
    means = PRICES * np.array([2, 2, 1, np.nan])[log.outcomes] * np.where(log.categories[:, 2:] == 2, 3, 1)
    model = CostModel.fitted(replace(log, costs=means * np.random.default_rng(0).gamma(10, 0.1, means.shape)))
    for given, factor in (
        ({"ward": "general", "organism": "P. mirabilis", "age_group": "0-15"}, 1),
        ({"ward": "intensive care"}, 3),
        ({}, 1 + 2 * (log.categories[:, 2] == 2).mean()),
    ):
        found = model.belief(log.schema.profile(given)[0]).by_outcome
        assert_allclose(found, factor * np.outer(PRICES, [2, 2, 1]), rtol=0.15, atol=0.02)


def test_it_finds_how_far_subjects_and_trials_vary_in_cost(isolates):
    random = np.random.default_rng(0)
    paid = (PRICES + 1) * random.lognormal(0, 1, (600, 1)) * random.lognormal(0, 0.2, (600, 6))
    assert_allclose(np.sqrt(CostModel.fitted(replace(isolates, costs=paid)).ratios[1:]), [1, 0.2], rtol=0.2)


def test_costs_of_measurements_are_saved_and_add_up_to_what_was_paid():
    log = trynext.ClinicWorld().log(400, seed=0)
    model = CostModel.from_arrays(CostModel.fitted(log).to_arrays(), log.schema)
    expected = np.array([model.belief(log.profile(subject)).at(row) for subject, row in enumerate(log.oriented)])
    assert_allclose(np.nansum(expected, axis=0), np.nansum(log.costs, axis=0), rtol=0.03)
    costs = model.belief(log.schema.profile({"kidney_disease": "no", "age": 60})[0])
    assert_allclose(costs.at(np.array([[-125.0] * 6, [-160.0] * 6]))[:, 0], [40, 80], rtol=0.1)
    with pytest.raises(InputError, match="bases"):
        CostModel.from_arrays({**model.to_arrays(), "bases": model.bases[1:]}, log.schema)
    with pytest.raises(InputError, match="no costs"):
        CostModel.fitted(replace(log, costs=None))
