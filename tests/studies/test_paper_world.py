import itertools
import math

import numpy as np
import pytest
from scipy.stats import cauchy, chisquare

from trynext.data.schema import MISSING, Profile
from trynext.messages.errors import InputError
from trynext.studies.worlds.paper import PaperWorld


def profile(*codes):
    return Profile(np.array(codes, np.int32), np.empty(0))


def plain_probability(world, x, outcomes):
    """P(x, outcomes), written out from Algorithm 1."""
    levels, total = len(world.schema.scale.levels), 0.0
    for z in itertools.product((0, 1), repeat=len(world._moderator_rates)):
        rates = [*(min(max(row @ z, 0.02), 0.98) for row in world._covariate_slopes), *world._moderator_rates]
        chance = math.prod(rate if value else 1 - rate for rate, value in zip(rates, [*x, *z], strict=True))
        for u1, u2, y in zip(world._centres, world._widths, outcomes, strict=True):
            low, high = u1[u1 < 0].sum(), u1[u1 > 0].sum()
            centre = (levels - 1) * (u1 @ [1, *x, *z] - low) / (high - low)
            density = cauchy.pdf(range(levels), centre, u2 @ [1, *x, *z] / u2.sum())
            chance *= density[y] / density.sum()
        total += chance
    return total


def test_the_population_is_algorithm_1():
    world = PaperWorld(3, treatments=3, covariates=2, moderators=2, covariate_weight=2)
    everyone, chances = world.population()
    assert len(everyone) == 4 * 27
    assert chances.sum() == pytest.approx(1)
    expected = [plain_probability(world, x, y) for x, y in zip(everyone.categories, everyone.outcomes, strict=True)]
    assert chances == pytest.approx(expected)


def test_a_panel_is_drawn_from_the_population():
    world = PaperWorld(1, treatments=3)
    everyone, chances = world.population()
    panel = world.panel(75_000, 1)
    drawn, listed = (np.hstack([cohort.categories, cohort.outcomes]) @ [27, 9, 3, 1] for cohort in (panel, everyone))
    assert chisquare(np.bincount(drawn, minlength=54)[listed], 75_000 * chances).pvalue > 0.001


@pytest.mark.parametrize("codes", [(0, 1), (1, MISSING), (MISSING, MISSING)])
def test_the_mixture_is_the_population_given_x(codes):
    world = PaperWorld(2, treatments=2, covariates=2)
    everyone, chances = world.population()
    chances = chances * ((everyone.categories == codes) | (np.array(codes) == MISSING)).all(axis=1)
    weights, outcomes = world.mixture(profile(*codes))
    joint = np.einsum("c,ci,cj->ij", weights, outcomes[:, 0], outcomes[:, 1])
    assert joint.ravel() == pytest.approx(chances.reshape(4, 9).sum(axis=0) / chances.sum())


def test_the_prescriber_is_algorithm_1():
    world = PaperWorld(4, treatments=4)
    log = world.log(60_000, 0)
    lengths = np.bincount((log.steps >= 0).sum(axis=1))[1:]
    assert chisquare(lengths, 60_000 * np.array([0.1, 0.09, 0.081, 0.729])).pvalue > 0.001

    first = np.argmax((log.steps == 0).sum(axis=0))
    seconds = (log.steps[(log.categories[:, 0] == 1) & (log.steps[:, first] == 0)] == 1).sum(axis=0)
    distances = sum(((u - u[first]) ** 2).sum(axis=1) for u in (world._centres, world._widths))
    weights = np.exp(world._leanings @ [1, 1, *np.eye(4)[first]]) * distances
    assert seconds / seconds.sum() == pytest.approx(weights / weights.sum(), abs=0.02)


def test_true_alpha_is_the_largest_ratio_in_the_sensitivity_bound():
    world, strength = PaperWorld(5, treatments=2), 4
    everyone, chances = world.population()
    best, ratios = everyone.outcomes.max(axis=1), []
    for x, first, result in itertools.product(range(2), range(2), range(3)):
        here = (everyone.categories[:, 0] == x) & (everyone.outcomes[:, first] == result)
        going_on = np.where(best[here] > result, 1 / strength, 1)
        ratios += list(np.average(going_on, weights=chances[here]) / going_on)
    assert world.true_alpha(strength) == pytest.approx(max(*ratios, 1 / min(ratios)))
    assert 1 < world.true_alpha(strength) < strength
    assert world.true_alpha(1) == pytest.approx(1)


def test_a_confounded_log_breaks_delta_and_the_true_alpha_restores_it():
    world, delta = PaperWorld(0, treatments=3), 0.3
    log = world.log(200_000, 0, confounding=4)
    everyone, chances = world.population()
    stopped_at = {1: [], world.true_alpha(4): []}
    for x, first, result in itertools.product(range(2), range(3), range(2)):
        here = (everyone.categories[:, 0] == x) & (everyone.outcomes[:, first] == result)
        true = np.average(everyone.outcomes[here].max(axis=1) > result, weights=chances[here])
        seen = (log.categories[:, 0] == x) & (log.steps[:, first] == 0) & (log.outcomes[:, first] == result)
        apparent = (log.outcomes[seen & (log.steps >= 0).all(axis=1)].max(axis=1) > result).mean()
        for alpha, stops in stopped_at.items():
            stops += [true] * int(apparent <= delta / alpha)
    naive, guarded = stopped_at.values()
    assert max(naive) > delta + 0.1
    assert max(guarded, default=0) <= delta


def test_many_treatments_keep_their_order_and_are_never_listed():
    world = PaperWorld(0, treatments=120)
    assert list(world.schema.treatments) == sorted(set(world.schema.treatments))
    assert (np.sort(world.log(20, 0, stop=0).steps) == np.arange(120)).all()
    with pytest.raises(InputError, match="too many to list"):
        world.population()
