from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import trynext
from trynext.messages.errors import InputError
from trynext.models.measured.belief import MeasuredBelief
from trynext.models.measured.chain import SCALES, Chain, Draw, Observed
from trynext.models.measured.classes import Classes
from trynext.models.measured.expert import Subject
from trynext.models.measured.fit import _blends
from trynext.models.measured.model import MeasuredModel
from trynext.models.measured.neighbours import Neighbours
from trynext.models.measured.point_masses import PointMasses
from trynext.models.measured.stacking import stacked
from trynext.models.measured.warp import REACH, Warp, warps_for
from trynext.planning.search import Search, StopRule
from trynext.runtime.memo import Memo

NAN = np.nan
NOBODY = Subject(np.empty(0), np.empty(0, bool), np.empty((1, 0)))


def look(belief, histories, allowed=None, epsilon=0.0):
    ones = np.ones(belief.treatments)
    search = Search(belief, np.array([-5.0, 5]), ones > 0 if allowed is None else allowed, ones, StopRule(0, epsilon))
    return belief.forecast(histories, search)


def quantiles(belief, history, shares):
    draws, weights = belief.weighted_draws(history)
    return np.quantile(draws, shares, axis=0, weights=weights, method="inverted_cdf").T


def line(low=-np.inf, treatments=4):
    return Warp(
        np.array([-REACH, REACH]),
        np.array([-REACH, REACH]),
        np.array([low, np.inf]),
        np.empty(0),
        PointMasses.none(treatments),
    )


def stated(centres, loadings, variances, warp):
    """The belief of equally likely classes of normal outcomes."""
    centres = np.array(centres, float)
    classes, k = centres.shape
    tails = np.tile(SCALES == 1, (classes, 1)).astype(float)
    draw = Draw(
        centres, np.empty((0, k)), np.array(loadings, float), np.array(variances, float), np.zeros((1, classes)), tails
    )
    normals = stats.norm.ppf(stats.qmc.Sobol(k, seed=0).random(4096)).T.astype(np.float32)
    return MeasuredBelief([Classes.of(warp, [draw] * 2, normals)], NOBODY, k, -5.0, Memo(100))


def test_independent_normal_outcomes_have_their_closed_forms():
    means, spreads = np.array([0, 0.5, -0.5, 0.2]), np.array([1, 0.5, 2, 1])
    belief = stated([means], [[0] * 4], spreads**2, line())
    history, allowed = np.array([[0.7, NAN, NAN, NAN]]), np.array([True, True, True, False])
    seen, normal = look(belief, history, allowed, epsilon=0.3), stats.norm(means[1:], spreads[1:])
    gap = (means[1:] - 0.7) / spreads[1:]
    assert_allclose(seen.outcomes[0], [0.7, *means[1:]], atol=0.005)
    assert_allclose(seen.gains[0, 1:], spreads[1:] * (gap * stats.norm.cdf(gap) + stats.norm.pdf(gap)), atol=0.005)
    assert_allclose(seen.better[0, 1:], normal.sf(1), atol=0.003)
    assert_allclose(seen.rho, 1 - normal.cdf(1)[:2].prod(), atol=0.003)
    assert_allclose(quantiles(belief, history[0], [0.1, 0.9])[1:].T, normal.ppf([[0.1], [0.9]]), atol=0.01)
    assert look(belief, np.full((1, 4), NAN)).rho == 1 and look(belief, np.zeros((1, 4))).rho == 0


def test_conditioning_on_a_result_and_on_a_bound_agrees_with_rejection_sampling():
    centres, loadings, variances = np.array([[0, -1, 1, 0], [1, 0.5, -1, 0]]), np.array([[1, 0.8, 0.5, 1]]), [0.5] * 4
    random, n = np.random.default_rng(0), 1_000_000
    everyone = centres[random.integers(2, size=n)] + random.normal(size=(n, 1)) * loadings
    everyone = np.maximum(everyone + random.normal(0, 0.5**0.5, (n, 4)), -1)
    alike = everyone[(everyone[:, 0] == -1) & (np.abs(everyone[:, 1] + 0.3) < 0.1)]
    belief, history = stated(centres, loadings, variances, line(-1)), np.array([[-1, -0.3, NAN, NAN]])
    seen = look(belief, history, epsilon=0.5)
    assert_allclose(seen.outcomes[0, 2:], alike.mean(axis=0)[2:], atol=0.04)
    assert_allclose(seen.rho, (alike[:, 2:] > 0.2).any(axis=1).mean(), atol=0.025)
    drawn = belief.draws(history, 20_000, random)[0]
    assert (drawn[:, :2] == history[0, :2]).all()
    assert_allclose(np.cov(drawn[:, 2:].T), np.cov(alike[:, 2:].T), atol=0.05)


def test_the_chain_undoes_stopping_on_success_and_a_ceiling():
    random = np.random.default_rng(0)
    table = np.maximum(random.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 3000), -1)
    table[table[:, 0] > 0.3, 1] = NAN
    chain = Chain(Observed.of(table, np.empty((3000, 0)), line(-1)), np.empty(0, np.int64), 1, random)
    chain.run(60)
    drawn = np.vstack([chain.completed() for _ in range(20) if chain.run(3)])
    assert np.nanmean(table[:, 1]) < -0.2
    assert_allclose(drawn.mean(axis=0), 0, atol=0.1)
    assert_allclose(np.cov(drawn.T), [[1, 0.7], [0.7, 1]], atol=0.15)


@pytest.mark.parametrize(("shares", "slack"), [([0.0, 1, 0], 0.02), ([1.0, 0, 0], 0.25)])
def test_neighbours_carry_a_pattern_over_to_another_level(shares, slack):
    levels = np.random.default_rng(0).normal(size=(400, 1))
    rows = levels + np.tile([[0, 1, 2], [0, -1, -2]], (200, 1))
    subject = replace(NOBODY, others=np.empty((400, 0)))
    expert = Neighbours.of(line(), rows, subject.others, np.array(shares))
    seen = look(MeasuredBelief([expert], subject, 3, -5.0, Memo(100)), np.array([[4, 5, NAN], [4, 3, NAN]]))
    assert_allclose(seen.outcomes[:, 2], [6, 2], atol=5 * slack)
    assert_allclose(seen.rho, [1, 0], atol=slack)


def test_the_warp_fits_the_shape():
    normal = np.random.default_rng(0).normal(size=(2000, 3))
    assert len(warps_for(normal + np.array([0, 3, 9]))) == 1
    skewed = warps_for(np.exp(normal))[0]
    assert_allclose(skewed.shared(np.exp([-2, 0, 2.0])), [-2, 0, 2], atol=0.1)
    assert list(skewed.bounds) == [0, np.inf]
    scores = warps_for((5 + 2 * normal).round().clip(0, 10))[0]
    assert set(scores.back(np.linspace(-9, 9, 999)[None])[0]) == set(range(11))
    assert list(warps_for(-np.exp(3 * normal).clip(max=600))[0].bounds) == [-600, 0]


def test_a_pile_of_equal_results_is_a_tie_and_no_gain():
    random = np.random.default_rng(0)
    table = random.normal(0, 5, (600, 3))
    table[:, 1] *= random.random(600) < 0.5
    table[:, 2] = 0
    cohort = trynext.read(pl.DataFrame(table), continuous=True)
    belief = MeasuredModel.fitted(cohort, 0).belief(cohort.profile(0))
    seen = look(belief, np.array([[NAN, 0, NAN], [NAN, NAN, 0], [-0.01, NAN, NAN]]))
    assert seen.better[0, 2] < 0.02
    assert_allclose(seen.better[1, :2], (table[:, :2] > 0).mean(axis=0), atol=0.05)
    assert_allclose(seen.better[2, 1:], (table[:, 1:] >= 0).mean(axis=0), atol=0.06)
    assert not (belief.weighted_draws(np.full(3, NAN))[0][:, 0] == 0).any()


@pytest.mark.parametrize(("share", "digits"), [(0.9, 2), (0.4, 0)])
def test_ties_in_a_large_pile_say_nothing_of_independent_treatments(share, digits):
    random = np.random.default_rng(1)
    table = random.normal(1, 4, (1000, 4)).round(digits) * (random.random((1000, 4)) > share)
    cohort = trynext.read(pl.DataFrame(table), continuous=True)
    policy, names = trynext.SearchPolicy().fit(cohort), cohort.schema.treatments
    for result in (0, -1):
        found = policy.next(tried=dict.fromkeys(names[:2], result)).chance_of_better
        assert found == pytest.approx((table[:, 2:] > result).any(axis=1).mean(), abs=0.03)


def test_rounding_makes_no_piles_and_several_piles_map_both_ways():
    table = np.random.default_rng(0).normal(140, 6, (150, 2))
    assert not warps_for(np.column_stack([table[:, 0].round(), table[:, 1]]))[0].point_masses.widths.any()
    table[:30, 0], table[30:50, 0] = 135, 145
    warp, values, treatments = warps_for(table)[0], np.array([[130, 135, 140, 145, 150.0]] * 2), np.arange(2)[:, None]
    low, high = warp.interval(values, treatments)
    assert_array_equal(high > low, [[0, 1, 0, 1, 0], [0] * 5])
    assert_allclose(warp.back(0.9 * low + 0.1 * high), values, atol=0.01)
    assert_array_equal(Warp.from_arrays(warp.to_arrays(), 2).interval(values, treatments), (low, high))


def test_the_chains_densities_are_those_of_its_normal_mixture():
    random = np.random.default_rng(0)
    table = np.where(random.random((60, 3)) < [0, 0.3, 0.3], NAN, random.normal(size=(60, 3)))
    chain = Chain(Observed.of(table, np.empty((60, 0)), line()), np.empty(0, np.int64), 2, random)
    draw = chain.run(5)
    covariance, shares = draw.loadings.T @ draw.loadings + np.diag(draw.variances), special.softmax(draw.gates[0])
    for row, found in zip(table[:8], chain.log_densities(), strict=False):
        tried = ~np.isnan(row)
        density = sum(
            share
            * tail
            * stats.multivariate_normal(centre[tried], scale**2 * covariance[tried][:, tried]).pdf(row[tried])
            for share, centre, tails in zip(shares, draw.centres, draw.tails, strict=True)
            for tail, scale in zip(tails, SCALES, strict=True)
        )
        assert found == pytest.approx(np.log(density) + tried.sum() * np.log(2 * np.pi) / 2)


@pytest.mark.parametrize(("noise", "expected"), [((1, 3), [1, 0]), ((3, 0.1), [0, 1]), ((1, 1), [0.5, 0.5])])
def test_a_second_kind_of_expert_is_kept_only_where_it_helps(noise, expected):
    random = np.random.default_rng(0)
    errors = random.normal(size=(300, 2)) * noise
    if noise == (1, 3):
        errors[:, 1] += errors[:, 0]
    shares = stacked(errors[:, :, None] * errors[:, None], np.ones(2, bool), np.array([False, True]), (0, 1), random)
    assert_allclose(shares, expected, atol=0.07)


@pytest.fixture(scope="module")
def clinic():
    world = trynext.ClinicWorld()
    return MeasuredModel.fitted(world.log(400, seed=0), 0), world.panel(200, seed=1)


def test_a_log_that_stops_on_success_gives_honest_chances_and_ranges(clinic):
    model, panel = clinic
    truth = panel.oriented
    histories = np.where(np.isin(np.arange(6), [0, 3]), truth, NAN)
    beliefs = [model.belief(panel.profile(subject)) for subject in range(len(panel))]
    rho = np.concatenate([look(own, row[None], epsilon=5).rho for own, row in zip(beliefs, histories, strict=True)])
    beaten = truth.max(axis=1) > np.nanmax(histories, axis=1) + 5
    assert abs(rho.mean() - beaten.mean()) < 0.06 and beaten[rho < 0.2].mean() < 0.2 < 0.5 < beaten[rho > 0.5].mean()
    ends = np.array([quantiles(own, row, [0.1, 0.9]) for own, row in zip(beliefs, histories, strict=True)])
    assert 0.75 < ((ends[..., 0] <= truth) & (truth <= ends[..., 1]))[np.isnan(histories)].mean() < 0.9


def test_an_unknown_covariate_is_averaged_over(clinic):
    model, panel = clinic
    givens = [{"age": 35}, {}, {"age": 85}]
    young, anyone, old = (look(model.belief(panel.schema.profile(given)[0]), np.full((1, 6), NAN)) for given in givens)
    assert young.outcomes[0, 3] > anyone.outcomes[0, 3] + 3 > old.outcomes[0, 3] + 6
    trained = trynext.ClinicWorld().panel(400, seed=0)
    each = [
        look(model.belief(trained.profile(subject)), np.full((1, 6), NAN)).outcomes for subject in range(len(trained))
    ]
    assert_allclose(anyone.outcomes, np.mean(each, axis=0), atol=0.5)
    assert_allclose(anyone.outcomes[0], trained.oriented.mean(axis=0), atol=2)


def test_an_answer_depends_neither_on_its_batch_nor_on_saving(clinic):
    model, panel = clinic
    loaded = MeasuredModel.from_arrays(model.to_arrays(), panel.schema)
    histories = np.where(np.eye(6, dtype=bool), panel.oriented[:6], NAN)[[0, 1, 2, 1]]
    batch, alone = look(model.belief(panel.profile(0)), histories), look(loaded.belief(panel.profile(0)), histories[3:])
    for whole, part in zip(batch, alone, strict=True):
        assert_array_equal(whole[3:], part)


def test_every_damaged_array_is_refused(clinic):
    model, panel = clinic
    arrays = model.to_arrays()
    for name, array in arrays.items():
        without = {key: value for key, value in arrays.items() if key != name}
        spoilt = (
            [without | {name: np.full(array.shape, NAN, array.dtype)}] if array.dtype.kind == "f" and array.size else []
        )
        for damaged in (without, *spoilt):
            with pytest.raises(InputError):
                MeasuredModel.from_arrays(damaged, panel.schema)


def test_a_tiny_cohort_gives_one_doubtful_fit_whatever_its_identifiers():
    table = pl.DataFrame({"a": [1.5, 2.0, None], "b": [None, 3.0, 0.5], "c": [None, None, None]})
    answers = []
    for names in ("xyz", "zxy"):
        cohort = trynext.read(table.with_columns(subject=pl.Series(list(names))), continuous=True, treatments="a,b,c")
        answers.append(look(MeasuredModel.fitted(cohort, 0).belief(cohort.profile(0)), np.array([[2.5, NAN, NAN]])))
    assert_array_equal(answers[0].outcomes, answers[1].outcomes)
    assert 0.2 < answers[0].rho[0] < 0.95


def test_neighbours_are_favoured_only_where_the_classes_miss_the_treatments_means():
    table = np.random.default_rng(0).normal(size=(900, 4))
    off = np.tile([0.2, 0, 0, -0.2], (900, 1))
    assert _blends(table, np.tile(table.mean(axis=0), (900, 1))) == (0,)
    assert _blends(table, off)[0] > 0.5
    assert _blends(np.where(np.arange(4) == 1, NAN, table), off) == (0,)
