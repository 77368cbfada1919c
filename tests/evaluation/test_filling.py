from dataclasses import replace

import numpy as np
import pytest

from trynext.data.schema import MISSING, UNTRIED
from trynext.evaluation.scoring import filling
from trynext.evidence.missingness import KNOWN, Missingness
from trynext.models.latent.model import LatentModel
from trynext.studies.worlds.traits import TraitWorld


def test_filled_outcomes_follow_the_models_own_predictions(monkeypatch):
    log = TraitWorld(5, treatments=4, numeric=1, covariate_weight=1.5).log(600, 0, stop=0.5)
    model = LatentModel.fitted(log, 0)
    monkeypatch.setattr(LatentModel, "fitted", lambda cohort, seed: model)
    for row in np.flatnonzero((log.outcomes == UNTRIED).sum(axis=1) == 2)[:3]:
        history, draws = log.outcomes[row], model.draws(log.profile(row), None)
        tables = filling.draw_tables(log.take(np.full(300, row)), model.draw_count)
        untried = history == UNTRIED
        assert (tables[:, 0][..., ~untried] == history[~untried]).all()
        for kind, given in enumerate((history, np.full_like(history, UNTRIED))):
            expected = draws.components @ draws.by_draw(given, draws.draw) / (draws.draw.max() + 1)
            found = (tables[:, kind, :, :, None] == np.arange(3)).mean(axis=(0, 1))
            assert found[untried] == pytest.approx(expected[untried], abs=0.015)


def table(outcomes, kinds):
    cohort = TraitWorld(0, treatments=3).panel(len(outcomes), 0)
    return replace(cohort, outcomes=np.array(outcomes, np.int8), categories=np.array(kinds, np.int32)[:, None])


def test_a_drug_that_only_ever_follows_a_failure_has_no_support_after_a_success():
    cohort = table([[2, -1, -1]] * 40 + [[0, 2, -1]] * 35 + [[0, 0, 1]] * 5, [0] * 80)
    assert Missingness.of(cohort).support[[0, 40, 75]].tolist() == [[KNOWN, 0, 0], [KNOWN, KNOWN, 0], [KNOWN] * 3]


def test_a_rare_category_borrows_its_support_unless_its_covariate_decides_what_is_tested():
    cohort = table([[0, 1, 1]] * 50 + [[0, 1, -1]] * 33 + [[0, -1, -1]], [0] * 50 + [1] * 30 + [2] * 3 + [MISSING])
    assert Missingness.of(cohort).support[[50, 80, 83], 2].tolist() == [0, 0, 50]
    assert Missingness.of(cohort).left_out[[0, 50, 80, 83], 2].tolist() == [False, True, True, False]
    alike = table([[0, 1, 1], [0, 1, -1]] * 40 + [[0, 1, -1]] * 2, [0] * 40 + [1] * 40 + [2] * 2)
    assert (Missingness.of(alike).support[80, 2], Missingness.of(alike).left_out.any()) == (40, False)
