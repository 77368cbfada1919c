"""The latent model's sampler keeps the joint distribution that its docstrings state.

This is the joint distribution test of Geweke, "Getting it right" (JASA, 2004), in many short, independent runs. Each
draws parameters from the prior and a log from those, by code that shares only constants with the sampler. The true
parameters are then a draw from that log's posterior, and correct sweeps lead to another. So the change in any
statistic has the mean 0, however slowly the chain mixes.
"""

from copy import deepcopy

import numpy as np
import pytest

from trynext.data.schema import UNTRIED
from trynext.models.latent import effects, prior
from trynext.models.latent.sampler import room_for, run_sweeps
from trynext.models.latent.state import KAPPA, TRAITS, Effects, Parameters, Prior, pack
from trynext.models.latent.variates import source_of
from trynext.numerics.arrays import distinct_rows

pytestmark = pytest.mark.slow

LEVELS, CLASSES, TERMS = 3, 3, 2
# A categorical covariate with two values and a numeric one with three bins. The last code of each means missing.
CODE_START, IS_NUMERIC = np.array([0, 3, 7]), np.array([False, True])
EVERY_CELL = np.array([(category, number) for category in range(3) for number in range(3, 7)], np.int32)
# With about 40 statistics, a correct sampler passes for more than 99% of seeds.
LARGEST_Z = 4.0


def shares(values, axis):
    return values / values.sum(axis=axis, keepdims=True)


def pick(chances, random):
    return (chances.cumsum(axis=-1)[..., :-1] < random.random((*chances.shape[:-1], 1))).sum(axis=-1)


def prior_means(eta):
    tilts = np.linspace(-0.5, 0.5, LEVELS)[:, None] * (eta.loadings @ eta.traits.T)[:, None]
    scores = eta.base[:, :, None] + tilts
    return shares(np.exp(scores - scores.max(axis=1, keepdims=True)), 1)


def draw_columns(shape, spreads, random):
    spread = spreads.own * np.sqrt(prior._GUESS_WEIGHT / random.chisquare(prior._GUESS_WEIGHT, shape[1]))
    return random.normal(random.normal(0, spread * spreads.mean / spreads.own), spread, shape)


def draw_effects(targets, width, chances_on, random):
    shape = TERMS, targets, len(IS_NUMERIC)
    strengths = random.integers(1, len(effects._STRENGTHS), size=shape) * (random.random(shape) < chances_on)
    strengths[1:, :, ~IS_NUMERIC] = 0
    cuts = np.where(IS_NUMERIC, random.integers(2, size=shape), -1)
    factors = np.ones((TERMS, targets, CODE_START[-1], width))
    for term, target, covariate in np.argwhere(strengths):
        strength = effects._STRENGTHS[strengths[term, target, covariate]]
        leaf_of = {-1: [0, 1, 2], 0: [0, 1, 1, 2], 1: [0, 0, 1, 2]}[cuts[term, target, covariate]]
        codes = slice(*CODE_START[covariate : covariate + 2])
        factors[term, target, codes] = random.gamma(strength, 1 / strength, (3, width))[leaf_of]
    return Effects(factors, strengths, cuts)


def draw_parameters(treatments, random):
    tau, kappa = random.lognormal(*prior._TAU_PRIOR), random.lognormal(*prior._KAPPA_PRIOR)
    eta = Prior(
        draw_columns((treatments, LEVELS), prior._BASE_SPREADS, random),
        draw_columns((treatments, TRAITS), prior._LOADING_SPREADS, random),
        random.normal(size=(CLASSES, TRAITS)),
        np.array([tau, kappa]),
    )
    theta, pi = random.gamma(tau * prior_means(eta)) + 1e-100, random.gamma(kappa, size=CLASSES) + 1e-100
    relevance = pick(np.tile(random.dirichlet(effects._RELEVANCE_PRIOR), (len(IS_NUMERIC), 1)), random)
    gate = draw_effects(1, CLASSES, effects._GATE_ON[relevance], random)
    direct = draw_effects(treatments, LEVELS, effects._DIRECT_ON[relevance], random)
    return Parameters(theta, theta.copy(), pi, pi.copy(), relevance, eta, gate, direct)


def chances(parameters, codes):
    """Those of the classes (n, C), and of the levels in each class (n, C, k, m)."""
    gate, direct = (part.factors.prod(axis=0)[:, codes].prod(axis=2) for part in (parameters.gate, parameters.direct))
    by_class = parameters.theta.transpose(2, 0, 1) * direct.swapaxes(0, 1)[:, None]
    return shares(parameters.pi * gate[0], 1), shares(by_class, 3)


def draw_log(parameters, codes, random):
    """Treatments are tried in turn, and half of the subjects stop at the best level, so gaps depend on results."""
    weights, by_class = chances(parameters, codes)
    outcomes = pick(by_class[np.arange(len(codes)), pick(weights, random)], random).astype(np.int8)
    best = outcomes == LEVELS - 1
    outcomes[(best.cumsum(axis=1) > best) & (random.random((len(codes), 1)) < 0.5)] = UNTRIED
    return outcomes


def statistics(parameters, codes, outcomes):
    """Each is bounded or light-tailed, so that its mean is close to normal."""
    eta, theta, (weights, by_class) = parameters.prior, parameters.theta, chances(parameters, codes)
    seen = np.take_along_axis(by_class, outcomes[:, None, :, None].astype(int), axis=3)[..., 0]
    likelihood = (weights * seen.prod(axis=2, where=outcomes[:, None] != UNTRIED)).sum(axis=1)
    log_tau, log_kappa = np.log(eta.concentrations)
    found = {
        "log likelihood": np.log(likelihood).mean(),
        "log τ": log_tau,
        "log κ": log_kappa,
        "spread of log τ": abs(log_tau - prior._TAU_PRIOR.mean),
        "spread of log κ": abs(log_kappa - prior._KAPPA_PRIOR.mean),
        "traits": (eta.traits**2).mean(),
        "θ's best level": shares(theta, 1)[:, -1].mean(),
        "θ's purity": (shares(theta, 1) ** 2).mean(),
        "θ from its mean": abs(shares(theta, 1) - prior_means(eta)).mean(),
        "θ's sum": np.log1p(theta.sum(axis=1)).mean(),
        "π's first": shares(parameters.pi, 0)[0],
        "π's purity": (shares(parameters.pi, 0) ** 2).sum(),
        "π's sum": np.log1p(parameters.pi.sum()),
        "relevance": parameters.relevance.mean(),
        "same relevance": parameters.relevance[0] == parameters.relevance[1],
    }
    for name, table in (("base", eta.base), ("loadings", eta.loadings)):
        found[f"{name}: size"] = np.log1p(table**2).mean()
        found[f"{name}: spread"] = np.log1p(abs(table[1:] - table[:-1])).mean()
    for name, part in (("gate", parameters.gate), ("direct", parameters.direct)):
        on, logs = part.strengths > 0, np.log(part.factors).clip(-5, 5)
        found[f"{name}: cut"] = (on * (part.cuts - 0.5))[..., IS_NUMERIC].sum()
        for covariate, kind in enumerate(("category", "number")):
            own = logs[:, :, CODE_START[covariate] : CODE_START[covariate + 1]]
            found[f"{name}, {kind}: on"] = on[..., covariate].sum()
            found[f"{name}, {kind}: strength"] = (on * (part.strengths - 2.5))[..., covariate].sum()
            found[f"{name}, {kind}: factors"] = own.sum()
            found[f"{name}, {kind}: their spread"] = abs(own).sum()
            found[f"{name}, {kind}: if missing"] = abs(own[:, :, -1]).sum()
    return found


def before_and_after(treatments, codes, runs, sweeps, visits, seed=0, spoil=lambda parameters, random: None):
    """Each statistic's values (runs, 2). `spoil` changes the parameters after the sweeps."""
    random, rows = np.random.default_rng(seed), []
    for _ in range(runs):
        truth = draw_parameters(treatments, random)
        outcomes, drawn = draw_log(truth, codes, random), deepcopy(truth)
        first, _, counts = distinct_rows(codes, outcomes)
        data = pack(codes[first], outcomes[first], counts, CODE_START, IS_NUMERIC, LEVELS)
        run_sweeps(data, drawn, room_for(data, drawn), 0, sweeps, visits, source_of(random))
        spoil(drawn, random)
        rows.append([statistics(parameters, codes, outcomes) for parameters in (truth, drawn)])
    return {name: np.array([[one[name] for one in row] for row in rows], float) for name in rows[0][0]}


def z_scores(values):
    changes = {name: pairs[:, 1] - pairs[:, 0] for name, pairs in values.items()}
    return {name: change.mean() / change.std() * np.sqrt(len(change)) for name, change in changes.items()}


def drifting(values):
    return {name: round(z, 1) for name, z in z_scores(values).items() if not abs(z) < LARGEST_Z}


FEW_SUBJECTS, A_CROWD = EVERY_CELL.repeat(2, axis=0), EVERY_CELL.repeat([150] + [2] * 11, axis=0)
DESIGNS = {
    "few subjects": {"treatments": 3, "codes": FEW_SUBJECTS, "runs": 3000, "sweeps": 40, "visits": 2},
    # Large patterns are drawn by binomials, long ones are rescaled, and the covariates take turns.
    "a crowd": {"treatments": 8, "codes": A_CROWD, "runs": 1000, "sweeps": 20, "visits": 1},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_sweeps_keep_the_joint_distribution(design):
    values = before_and_after(**DESIGNS[design])
    assert drifting(values) == {}
    # A step that never moved would keep the distribution too.
    assert [name for name, pairs in values.items() if (pairs[:, 0] != pairs[:, 1]).mean() < 0.1] == []


def test_a_step_that_ignores_its_counts_is_noticed():
    def pi_from_its_prior(parameters, random):
        parameters.pi[:] = random.gamma(parameters.prior.concentrations[KAPPA], size=CLASSES) + 1e-100

    values = before_and_after(3, FEW_SUBJECTS, runs=200, sweeps=5, visits=2, spoil=pi_from_its_prior)
    assert "log likelihood" in drifting(values)
