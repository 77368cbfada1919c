from dataclasses import replace
from itertools import combinations, product
from math import exp

import numpy as np
import pytest

from trynext.data.schema import Profile
from trynext.models.bins import Bins
from trynext.models.paper.counts import SmoothedModel, TableModel
from trynext.studies.worlds.traits import TraitWorld

ANYONE = Profile(np.empty(0, np.int32), np.empty(0))


def plain_counts(cohort, results, treatment):
    counts = np.zeros(3)
    for row, outcomes in enumerate(cohort.outcomes.tolist()):
        seen = {(a, y) for a, y in enumerate(outcomes) if y >= 0}
        if cohort.steps is None:
            matches = results <= seen
        else:
            matches = results == {(a, y) for a, y in seen if cohort.steps[row, a] < cohort.steps[row, treatment]}
        if matches and outcomes[treatment] >= 0:
            counts[outcomes[treatment]] += 1
    return counts


def plain_table(cohort, results, treatment):
    counts = plain_counts(cohort, results, treatment) + 0.01
    return counts / counts.sum()


def plain_smoothed(cohort, results, treatment):
    prior = np.zeros(3)
    for size in range(len(results)):
        distance = len(results) - size
        for subset in combinations(results, size):
            counts = plain_counts(cohort, set(subset), treatment)
            prior += exp(-((distance - 1) ** 2)) / 2 ** (distance - 1) * counts / max(counts.sum(), 1)
    total = plain_counts(cohort, results, treatment) + (4 * prior / prior.sum() if prior.any() else 0)
    return total / total.sum() if total.any() else np.full(3, 1 / 3)


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(("model", "plain"), [(TableModel, plain_table), (SmoothedModel, plain_smoothed)])
def test_predictions_equal_the_definition_one_by_one_and_from_a_table(model, plain, ordered):
    cohort = TraitWorld(0, treatments=4, categorical=0).log(40, 1, stop=0.3)
    cohort = cohort if ordered else replace(cohort, steps=None)
    belief = model.fitted(cohort, 0).belief(ANYONE)
    histories = np.array(list(product(range(-1, 3), repeat=4)), np.int8)
    one_by_one = belief.predict(histories)
    from_a_table, _ = belief.predict_with_rho(histories, np.ones(4, bool), np.arange(3))
    for row, treatment in zip(*np.nonzero(histories < 0), strict=True):
        expected = plain(cohort, {(a, y) for a, y in enumerate(histories[row].tolist()) if y >= 0}, treatment)
        assert one_by_one[row, treatment] == pytest.approx(expected)
        assert from_a_table[row, treatment] == pytest.approx(expected)


def test_a_cell_learns_from_its_own_subjects_and_a_missing_value_from_all():
    cohort = TraitWorld(0, treatments=3).panel(300, 1)
    model, start = SmoothedModel.fitted(cohort, 0), np.full((1, 3), -1, np.int8)
    for code, subjects in ((1, cohort.categories[:, 0] == 1), (-1, slice(None))):
        belief = model.belief(Profile(np.array([code], np.int32), np.empty(0)))
        assert belief.predict(start)[0, :, 2] == pytest.approx((cohort.outcomes[subjects] == 2).mean(axis=0))


def test_numbers_are_binned_and_the_model_says_so():
    cohort = TraitWorld(0, categorical=0, numeric=1).panel(90, 1)
    model = TableModel.fitted(cohort, 0)
    assert np.bincount(model.bins.cells(cohort.categories, cohort.numbers)[:, 0]).tolist() == [30, 30, 30]
    assert "bins: size1 at" in model.notes(cohort.schema)[0]


@pytest.mark.parametrize(
    ("values", "codes"),
    [([0] * 9 + [1], [0] * 9 + [1]), ([7, 7], [0, 0]), ([np.nan, 2, 1], [-1, 1, 0]), ([np.nan], [-1])],
)
def test_bins_keep_few_values_apart_and_missing_ones_missing(values, codes):
    numbers = np.array(values, float)[:, None]
    assert Bins.of(numbers, 3).cells(np.empty((len(values), 0), np.int32), numbers)[:, 0].tolist() == codes
