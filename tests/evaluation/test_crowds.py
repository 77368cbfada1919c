"""The batched route, against a plan for each subject."""

import numpy as np
import pytest

import trynext
from trynext.evaluation.scoring import crowds
from trynext.evaluation.scoring.replay import replay
from trynext.policy.search_policy import advisor_of


@pytest.mark.parametrize(("treatments", "slack"), [(4, 1e-9), (8, 0.01)])
def test_a_crowd_fares_as_its_subjects_do_one_by_one(treatments, slack, monkeypatch):
    monkeypatch.setattr(crowds, "_MANY_KINDS", 2)
    monkeypatch.setattr(crowds, "_KINDS_AT_ONCE", 7)
    world = trynext.TraitWorld(1, treatments, numeric=2)
    policy, panel = trynext.SearchPolicy(costs={"t2": 1.3}).fit(world.log(300, 0)), world.panel(60, 1)
    changes = [{"delta": 0.2}, {}, {"planner": "greedy"}, {"epsilon": 1}, {"max_trials": 2}, {"planner": "ranked"}]
    policies = [policy.with_settings(**change) for change in changes]
    found = np.zeros((len(policies), 3, len(panel)))
    sizes = np.zeros(len(policies))
    for rows, place, _, own in crowds.searches(
        list(map(advisor_of, policies)), panel, panel.outcomes[:, None], True, 2
    ):
        found[place][:, rows.subjects] = np.array([own.cost, own.chance, own.missed])[:, rows.places[:, 0]]
        sizes[place] = max(sizes[place], len(rows.subjects))
    assert (sizes[:4] > 10).all()
    for own, expected in zip(found, replay(policies, panel), strict=True):
        assert own[0].mean() == pytest.approx(expected.cost.mean(), rel=slack)
        assert slack > 1e-6 or own[1:] == pytest.approx(np.array([expected.chance, expected.missed]), abs=1e-9)
    assert found[1, 1].max() <= policy.delta
