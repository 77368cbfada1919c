import json
from functools import cache

import numpy as np
import pytest

from trynext import InputError, SearchPolicy
from trynext.evaluation.scoring.replay import replay
from trynext.evaluation.sensitivity import sensitivity
from trynext.numerics.arrays import distinct_rows
from trynext.studies.worlds.paper import PaperWorld
from trynext.studies.worlds.prescriber import prescribe

WORLD = PaperWorld(1000, treatments=3)


@cache
def true_policy():
    return SearchPolicy(WORLD.true_model(), delta=0.4, alpha=1.25).fit(WORLD.panel(20_000, 0))


@cache
def confounded():
    """A panel, and its log under a confounder of strength 3."""
    panel = WORLD.panel(200_000, 1)
    return panel, prescribe(panel, 1, confounding=3)


def test_the_simulated_confounder_stays_within_the_papers_bound_at_the_true_alpha():
    panel, log = confounded()
    first = np.argmax(log.steps == 0, axis=1)
    result, hidden = panel.outcomes[np.arange(len(panel)), first], panel.outcomes.max(axis=1)
    finished = (log.steps >= 0).all(axis=1)
    history = distinct_rows(np.column_stack([panel.categories, first, result]))[1]
    _, with_hidden, sizes = distinct_rows(np.column_stack([history, hidden]))
    given_history = (np.bincount(history, finished) / np.bincount(history))[history]
    ratios = (given_history / (np.bincount(with_hidden, finished) / sizes)[with_hidden])[sizes[with_hidden] > 1000]
    assert 2 < max(ratios.max(), 1 / ratios.min()) <= WORLD.true_alpha(3)


def test_a_confounder_breaks_delta_within_the_guarantee_and_the_true_alpha_restores_it():
    policy = SearchPolicy("table", delta=0.2).fit(confounded()[1])
    population, weights = WORLD.population()

    def worst_true_chance(alpha):
        (played,) = replay([policy.with_settings(alpha=alpha)], population)
        results = np.take_along_axis(population.outcomes, played.choices, axis=1) * (played.choices >= 0)
        stop = distinct_rows(population.categories, played.choices, results)[1]
        return (np.bincount(stop, weights * played.missed) / np.bincount(stop, weights)).max()

    assert 0.25 < worst_true_chance(1) <= sensitivity(policy, alphas=[3]).rows[-1].guarantee
    assert worst_true_chance(WORLD.true_alpha(3)) <= 0.2


def test_without_data_the_trials_are_the_models_own():
    found = sensitivity(true_policy(), alphas=[4, 1])
    population, weights = WORLD.population()
    assert [row.alpha for row in found.rows] == [1, 1.25, 4]
    assert [row.guarantee for row in found.rows] == pytest.approx([0.32, 0.4, 1])
    for row in found.rows:
        (played,) = replay([true_policy().with_settings(delta=row.limit, alpha=1)], population)
        assert row.trials == pytest.approx(weights @ played.trials, abs=0.01)
    assert found.rows[0].trials < found.rows[-1].trials
    assert "Efficacy" not in str(found) + found._repr_html_()


def test_with_complete_outcomes_the_policy_is_replayed():
    panel = WORLD.panel(500, 2)
    found = json.loads(json.dumps(sensitivity(true_policy(), panel, [4]).to_dict(), allow_nan=False))
    (played,) = replay([true_policy().with_settings(alpha=4)], panel)
    assert found["method"] == "replay"
    assert found["rows"][-1]["trials"]["estimate"] == pytest.approx(played.trials.mean())
    assert found["rows"][-1]["efficacy"]["estimate"] == pytest.approx(1 - played.missed.mean())


def test_estimates_from_a_log_say_that_they_assume_no_confounding():
    assert (
        "assume that there is no hidden confounding" in sensitivity(true_policy(), WORLD.log(200, 3), []).warnings[-1]
    )


def test_bad_settings_are_refused():
    with pytest.raises(InputError, match="alphas must be a number of at least 1"):
        sensitivity(true_policy(), alphas=[0.5])
    with pytest.raises(InputError, match="list of numbers"):
        sensitivity(true_policy(), alphas=2)
    with pytest.raises(InputError, match="ignores `delta`"):
        sensitivity(true_policy().with_settings(planner="ranked"))
