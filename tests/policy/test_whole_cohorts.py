"""What is worked out for a whole cohort at once is what each of its subjects gets alone."""

from dataclasses import replace

import numpy as np
import pytest

from trynext import HospitalWorld, SearchPolicy
from trynext.data.schema import MISSING, UNTRIED
from trynext.models.latent.own_results import OwnResults
from trynext.models.latent.posterior import MEAN
from trynext.policy.search_policy import advisor_of


@pytest.fixture(scope="module")
def fitted_and_new():
    """The first treatment is never given to the young, some ages are blank, and some covariates are not given."""
    random, panel = np.random.default_rng(0), HospitalWorld().panel(500, 0)
    ages = np.where(random.random(500) < 0.1, np.nan, random.uniform(0, 90, 500))
    outcomes = panel.outcomes.copy()
    outcomes[ages < 30, 0] = UNTRIED
    cohort = replace(panel, schema=replace(panel.schema, numeric=("age",)), numbers=ages[:, None], outcomes=outcomes)
    new, absent = cohort.take(np.arange(80)), random.random((80, 4)) < 0.2
    categories, numbers = np.where(absent[:, :3], MISSING, new.categories), np.where(absent[:, 3:], np.nan, new.numbers)
    new = replace(new, categories=categories, numbers=numbers, unknown=absent & (random.random((80, 4)) < 0.7))
    return advisor_of(SearchPolicy().fit(cohort)).fitted, new


def test_known_parts_cells_and_kinds(fitted_and_new):
    fitted, new = fitted_and_new
    evidence, seen = fitted.evidence, {}
    known, cells, kinds = evidence.known_parts(new), evidence.cells(new), evidence.kinds(new)
    assert evidence.stratum_count > 1
    for row, kind in enumerate(kinds):
        alone = evidence.known_part(new.profile(row))
        assert fitted.key(known.profile(row)) == fitted.key(alone)
        assert known.profile(row).unknown.tolist() == alone.unknown.tolist()
        assert cells[row].tolist() == evidence.cell(new.profile(row)).tolist()
        told = (
            alone.categories.tolist(),
            evidence.strata.possible(alone).tolist(),
            evidence.left_out(cells[row]).tolist(),
        )
        assert seen.setdefault(kind, told) == told
    assert len({str(told) for told in seen.values()}) == len(seen) < len(new)


@pytest.mark.parametrize("many", [1, 10**6], ids=["compiled", "plain"])
def test_keys_and_beliefs(fitted_and_new, monkeypatch, many):
    monkeypatch.setattr("trynext.models.latent.model._MANY_SUBJECTS", many)
    fitted, new = fitted_and_new
    model, known = fitted.model, fitted.evidence.known_parts(new)
    pairs = {(number, model.key(known.profile(row))) for row, number in enumerate(model.keys(known))}
    assert len(pairs) == len(dict(pairs)) == len({key for _, key in pairs})
    for row, belief in enumerate(model.beliefs(known, None)):
        alone = model.belief(known.profile(row))
        assert np.allclose(belief.weights, alone.weights, rtol=1e-12, atol=0)
        assert np.allclose(belief.components, alone.components, rtol=1e-12, atol=0)


@pytest.mark.parametrize("most_copied", [0, 10**9])
def test_a_belief_is_the_stated_product(fitted_and_new, monkeypatch, most_copied):
    monkeypatch.setattr("trynext.models.latent.model._MOST_COPIED", most_copied)
    fitted, new = fitted_and_new
    _, draws, _, levels, classes = fitted.model.theta.shape
    model = replace(fitted.model, own=OwnResults.none(levels, draws, classes), doubt=0.0)
    profile = new.profile(int(np.argmin(new.unknown.any(axis=1))))
    codes = model.codes(model.bins.cell(profile))
    weights = model.pi[MEAN] * np.exp(model.gate[:, codes].astype(float)).prod(axis=1)
    theta = model.theta[MEAN] * np.exp(model.direct[:, codes].astype(float)).prod(axis=1)[..., None]
    expected = np.einsum(
        "sc,skmc->km", weights / weights.sum(axis=1, keepdims=True), theta / theta.sum(axis=2, keepdims=True)
    )
    start = np.full((1, len(expected)), UNTRIED, np.int8)
    assert model.belief(profile).predict(start)[0] == pytest.approx(expected / draws, rel=1e-9)
