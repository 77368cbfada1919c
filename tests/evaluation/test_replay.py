import numpy as np
import pytest

import trynext
from trynext import InputError, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.planning.plan import STOP, Plan
from trynext.policy.search_policy import advisor_of
from trynext.studies.worlds.traits import TraitWorld

WORLD = TraitWorld(3, treatments=4, levels=4, numeric=1)


@pytest.fixture(scope="module")
def policies():
    log = WORLD.log(300, 0)
    latent, smoothed = (SearchPolicy(model, costs={"t2": 2.5}).fit(log) for model in ("latent", "smoothed"))
    return [
        latent,
        smoothed.with_settings(planner="greedy", delta=0.2),
        latent.with_settings(epsilon=1, delta=0.1),
        smoothed.with_settings(planner="ranked", max_trials=2),
        latent.with_settings(planner="penalty", penalty=0.1),
    ]


@pytest.mark.slow
def test_replay_is_asking_next_until_it_says_stop(policies):
    panel, schema = WORLD.panel(25, 1), WORLD.schema
    for policy, searched in zip(policies, replay(policies, panel), strict=True):
        for row, outcomes in enumerate(panel.outcomes.tolist()):
            given, tried = schema.given(panel.profile(row)), {}
            while (advice := policy.next(given, tried)).action == "try":
                tried[advice.treatment] = outcomes[schema.treatments.index(advice.treatment)]
            assert [schema.treatments[place] for place in searched.choices[row] if place != STOP] == list(tried)
            assert searched.trials[row] == len(tried)
            assert searched.cost[row] == len(tried) + 1.5 * ("t2" in tried)
            assert searched.best[row] == max(tried.values())
            assert searched.missed[row] == (max(outcomes) > max(tried.values()) + policy.epsilon)
            assert searched.chance[row] == pytest.approx(advice.chance_of_better, abs=1e-9)


@pytest.mark.parametrize("choice", [0, STOP])
def test_a_planner_that_repeats_itself_or_never_starts_is_refused(policies, choice):
    class Stuck(Plan):
        def choose(self, histories):
            return np.full(len(histories), choice)

    with pytest.raises(InputError, match="The planner"):
        replay([policies[0].with_settings(planner=Stuck)], WORLD.panel(5, 1))


@pytest.mark.slow
@pytest.mark.parametrize("treatments", [4, 8, 12])
def test_the_policy_that_is_scored_is_the_one_that_advises(treatments, monkeypatch):
    """So many profiles go through the compiled stream, and with 12 treatments `auto` takes a shortlist."""
    monkeypatch.setattr("trynext.evaluation.scoring.replay._PROFILES_AT_ONCE", 7)
    world = trynext.TraitWorld(1, treatments, numeric=2)
    policy, panel = (
        trynext.SearchPolicy(costs={"t02" if treatments > 9 else "t2": 1.3}).fit(world.log(300, 0)),
        world.panel(50, 1),
    )
    changes = [{}, {"delta": 0.2}, {"planner": "greedy"}, {"epsilon": 1}, {"max_trials": 2}, {"planner": "ranked"}]
    policies, names = (
        [policy.with_settings(**change) for change in changes[: 4 if treatments > 9 else 6]],
        panel.schema.treatments,
    )
    assert policy.next().planner == ("lookahead" if treatments > 9 else "exact")
    for own, played in zip(policies, replay(policies, panel), strict=True):
        for row in range(len(panel)):
            plan = advisor_of(own).plan(advisor_of(own).case(panel.schema.given(panel.profile(row)), None, None))
            history, order = plan.search.start, []
            while (choice := plan.act(history[None], plan.search.cap - len(order))[0]) >= 0:
                history[choice], order = panel.outcomes[row, choice], [*order, choice]
            assert order == played.choices[row, : played.trials[row]].tolist()
        tried = {names[place]: panel.schema.scale.levels[history[place]] for place in order}
        advice = own.next(panel.schema.given(panel.profile(row)), tried)
        assert (advice.action, advice.chance_of_better) == ("stop", pytest.approx(played.chance[row], abs=1e-9))
