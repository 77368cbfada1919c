from dataclasses import replace

import numpy as np
import pytest

from trynext.messages.errors import InputError
from trynext.studies.worlds.prescriber import prescribe
from trynext.studies.worlds.traits import TraitWorld

RATES = np.array([0.15, 0.3, 0.5, 0.7])


def independent_panel(rates, n=60_000):
    """Treatments that work independently, so that only a leak could tie a choice to its outcome."""
    panel = TraitWorld(0, treatments=len(rates), levels=2, numeric=1).panel(n, 0)
    return replace(panel, outcomes=(np.random.default_rng(0).random((n, len(rates))) < rates).astype(np.int8))


def test_it_favours_what_works_but_gives_everything_a_chance():
    firsts = (prescribe(independent_panel(RATES), 0).steps == 0).mean(axis=0)
    assert (np.diff(firsts) > 0).all()
    assert firsts.min() > 0.07


def test_it_follows_the_covariates():
    panel = independent_panel(RATES)
    flipped = panel.categories[:, 0] == 0
    panel.outcomes[flipped] = panel.outcomes[flipped, ::-1]
    firsts = prescribe(panel, 0).steps == 0
    assert (firsts[flipped].sum(axis=0).argmax(), firsts[~flipped].sum(axis=0).argmax()) == (0, 3)


def test_choices_do_not_see_hidden_outcomes_even_in_tiny_categories():
    panel = independent_panel(RATES)
    panel = replace(panel, categories=np.arange(len(panel), dtype=np.int32)[:, None] // 3)
    panel.numbers[::7] = np.nan
    log = prescribe(panel, 0, stop_at_best=0.5)
    for step in range(3):
        chosen = log.steps == step
        surprise = (panel.outcomes - RATES)[chosen]
        assert abs(surprise.mean()) < 3.5 * surprise.std() / np.sqrt(len(surprise))


def test_the_chances_of_stopping_are_as_stated():
    log = prescribe(independent_panel(RATES), 0, stop=0.2, stop_at_best=0.5)
    worked, went_on = log.outcomes[log.steps == 0] == 1, (log.steps == 1).any(axis=1)
    assert [went_on[~worked].mean(), went_on[worked].mean()] == pytest.approx([0.8, 0.4], abs=0.01)


def test_the_confounder_understates_the_chance_of_better_by_its_formula():
    log = prescribe(independent_panel([0.2, 0.2, 0.2]), 0, stop=0, confounding=3)
    followed = log.outcomes[(log.outcomes[log.steps == 0] == 0) & (log.steps >= 0).all(axis=1)]
    true = 1 - 0.8**2
    assert followed.max(axis=1).mean() == pytest.approx(true / (true + 3 * (1 - true)), abs=0.01)


@pytest.mark.parametrize("drift", [0.15, -0.15, 0.3])
def test_drift_moves_the_top_level_by_its_points_a_step(drift):
    log = prescribe(independent_panel([0.5] * 4), 0, drift=drift)
    shares = [log.outcomes[log.steps == step].mean() for step in range(4)]
    assert shares == pytest.approx(np.clip(0.5 + drift * np.arange(4), 0, 1), abs=0.01)


def test_a_table_with_gaps_is_refused():
    panel = independent_panel(RATES, 10)
    panel.outcomes[3, 1] = -1
    with pytest.raises(InputError, match="1 of 10 subjects"):
        prescribe(panel, 0)
