"""From a cohort to weighted experts: train on most subjects, score on the rest, and go on training on all."""

from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from trynext.data.cohort import Cohort
from trynext.data.schema import UNTRIED
from trynext.models.features import Features
from trynext.models.measured.chain import MOST_FACTORS, Chain, Observed
from trynext.models.measured.classes import Classes
from trynext.models.measured.expert import Expert, Subject
from trynext.models.measured.neighbours import VARIANTS, Neighbours
from trynext.models.measured.point_masses import PointMasses
from trynext.models.measured.stacking import best_shares, error_products, questions_on, stacked
from trynext.models.measured.warp import Warp, warps_for
from trynext.models.repeats import shared_groups, thinned, worth
from trynext.numerics.arrays import Floats, Ints, distinct_rows

_MOST_CLASSES = 12
_MOST_SUBJECTS = 30_000
# Multiplications in one sweep's regressions.
_MOST_WORK = 4e8
_MOST_ROWS = 2_000
_MOST_HELD_OUT = 1_000
_FEWEST_HELD_OUT = 10
# Among more treatments, a small share of the worse kind of expert would decide: the largest gain is often its error.
_MOST_MIXED = 2 * MOST_FACTORS
_NEARLY_COMPLETE = 0.8
# The mean squared error of the classes' treatment means, in standard errors. A true model gives under 0.3.
_MOST_MISFIT = 1.0
# In log density for each subject.
_NEGLIGIBLE_GAIN = 0.01
_POSTERIOR_DRAWS = 8
# Sweeps with the level as the only factor, with all factors, and between the draws that are scored and that are kept.
_SETTLING, _BURN_IN, _BETWEEN_SCORED, _BETWEEN_KEPT = 30, 50, 4, 10
# Draws times treatments for one history, which sets the time of a step.
_CELLS = 40_000
_FEWEST_DRAWS, _MOST_DRAWS = 256, 4_096


def fit(cohort: Cohort, features: Features, seed: int) -> tuple[tuple[Expert, ...], Floats]:
    """The experts, and the features of the training subjects who stand for all."""
    random = np.random.default_rng(seed)
    cohort = cohort.take(_training_order(cohort, len(features), random))
    table, design = cohort.oriented, features.rows(cohort.categories, cohort.numbers)
    held = _held_out(cohort.groups)
    rest = np.setdiff1d(np.arange(len(cohort)), held)
    warps = warps_for(table)
    classes = int(np.clip(np.sqrt(len(cohort)) / 2, 2, _MOST_CLASSES))
    plans = [(warps[0], 1), *((warp, classes) for warp in warps)]
    chains = [Chain(Observed.of(table[rest], design[rest], warp), features.blocks, n, random) for warp, n in plans]
    for chain in chains:
        chain.run(_SETTLING, level_only=True)
        chain.run(_BURN_IN)
    normals = _normals(table.shape[1], random)

    shares = np.zeros((len(chains), 1 + len(VARIANTS)))
    shares[:2, 0] = 0.5
    if len(held) and _one_class_suffices(chains, Observed.of(table[held], design[held], warps[0])):
        shares[:2, 0] = 1, 0
    elif len(held):
        shares = _shares(
            chains, [warp for warp, _ in plans], table[rest], cohort.take(held), design[held], normals, random
        )

    experts: list[Expert] = []
    others = design[:_MOST_ROWS]
    for chain, (warp, _), own in zip(chains, plans, shares, strict=True):
        if own.any():
            chain.attach(Observed.of(table, design, warp))
            draws = [chain.run(_BETWEEN_KEPT) for _ in range(_POSTERIOR_DRAWS + 1)][1:]
        if own[0]:
            experts.append(Classes.of(warp, draws, _first(normals, own[0]), own[0]))
        if own[1:].any():
            experts.append(_neighbours(chain, warp, table, own[1:]))
    return tuple(experts), others


def _one_class_suffices(chains: list[Chain], held: Observed) -> bool:
    """Whether held-out subjects show that classes add next to nothing. They would then only add noise."""
    # A tied value has a chance and not a density.
    if (held.low < held.high).any():
        return False
    densities = []
    for chain in chains[:2]:
        judge = copy(chain)
        judge.attach(held)
        densities.append(judge.log_densities())
    gains = densities[1] - densities[0]
    return bool(gains.mean() + 2 * gains.std() / np.sqrt(len(gains)) < _NEGLIGIBLE_GAIN)


def _shares(
    chains: list[Chain],
    warps: list[Warp],
    trained: Floats,
    held: Cohort,
    design: Floats,
    normals: NDArray[np.float32],
    random: np.random.Generator,
) -> Floats:
    """For each chain, the share of its classes and then of each variant of its neighbours."""
    experts: list[Expert] = []
    others = chains[0].data.features[:_MOST_ROWS]
    places, width, replicas = [], 1 + len(VARIANTS), np.zeros((len(chains), *trained.shape))
    for number, (chain, warp) in enumerate(zip(chains, warps, strict=True)):
        draws = []
        for _ in range(_POSTERIOR_DRAWS):
            draws.append(chain.run(_BETWEEN_SCORED))
            replicas[number] += warp.back(chain.replicated().T).T / _POSTERIOR_DRAWS
        experts.append(Classes.of(warp, draws, _first(normals, 0.25)))
        places.append(number * width)
        # A shift on a bent scale stretches the differences of far-off subjects. Among many treatments, that misleads.
        is_few = trained.shape[1] <= _MOST_MIXED
        variants = np.array(
            [bool(others.size) if covariates else warp is warps[-1] or is_few for covariates, _ in VARIANTS]
        )
        if chain.classes > 1 and variants.any():
            experts.append(_neighbours(chain, warp, trained, variants.astype(np.float64)))
            places += range(number * width + 1, (number + 1) * width)
    subjects = [Subject(row, np.ones(len(row), bool), others) for row in design]
    table = held.oriented
    products = error_products(experts, list(questions_on(table, held.steps, random)), table, subjects)
    usable = np.concatenate([expert.shares for expert in experts]) > 0
    shares = np.zeros(len(chains) * width)
    are_neighbours = np.array(places) % width > 0
    replica = np.tensordot(best_shares(products, ~are_neighbours, random)[~are_neighbours], replicas, 1)
    shares[places] = stacked(products, usable, are_neighbours, _blends(trained, replica), random)
    return shares.reshape(len(chains), width)


def _blends(table: Floats, replica: Floats) -> tuple[float, ...]:
    """The shares for neighbours to prefer, where held-out subjects cannot tell. `replica` is the classes' mean table.

    Classes can miss a treatment's rate of rare, very bad results, and so rank the treatments wrongly. A nearly complete
    table shows that far more surely than the held-out scores do, and its neighbours keep the true rates.
    """
    if table.shape[1] > _MOST_MIXED:
        return ()
    tried = ~np.isnan(table)
    if tried.mean() < _NEARLY_COMPLETE:
        return (0.0,)
    errors, spreads = (tried * (each - np.nanmean(each, axis=1, keepdims=True)) for each in (table - replica, table))
    variances = np.nansum((spreads - np.nansum(spreads, axis=0) / len(table)) ** 2, axis=0)
    misfit = np.mean(np.nansum(errors, axis=0) ** 2 / (variances + 1e-300))
    return (0.85, 0.5, 0.0) if misfit > _MOST_MISFIT else (0.0,)


def _neighbours(chain: Chain, warp: Warp, table: Floats, shares: Floats) -> Neighbours:
    """From the first of the chain's subjects, whose results are in `table`. The chain fills their gaps."""
    filled = np.where(np.isnan(table), warp.back(chain.completed().T).T, table)[:_MOST_ROWS]
    if table.shape[1] > _MOST_MIXED:
        # A point mass bends the scale too.
        warp = replace(warp, point_masses=PointMasses.none(table.shape[1]))
    return Neighbours.of(
        warp, warp.forward(filled, np.arange(table.shape[1])), chain.data.features[:_MOST_ROWS], shares
    )


def _training_order(cohort: Cohort, features: int, random: np.random.Generator) -> Ints:
    """The subjects to learn from, shuffled from an order that their identifiers do not change.

    A group counts for what it is worth in independent subjects, and a large cohort is sampled.
    """
    table = cohort.oriented
    codes = [np.unique(column, return_inverse=True)[1][:, None] for column in (*table.T, *cohort.numbers.T)]
    patterns = distinct_rows(*codes, cohort.categories, *([] if cohort.steps is None else [cohort.steps]))[1]
    marks = np.nanquantile(table, np.linspace(0.01, 0.99, 99))
    percentiles = np.where(np.isnan(table), UNTRIED, np.searchsorted(marks, table)).astype(np.int8)
    groups = shared_groups(cohort.groups, patterns)
    kept = random.permutation(thinned(worth(percentiles, groups)[0], groups, patterns, random))
    columns = 1 + _MOST_CLASSES + features + min(table.shape[1], MOST_FACTORS)
    regressions = 1 if cohort.complete else cohort.results / len(cohort)
    return kept[
        : int(np.clip(_MOST_WORK / (columns * (regressions * columns + 10 * table.shape[1])), 500, _MOST_SUBJECTS))
    ]


def _held_out(groups: Ints) -> Ints:
    """Whole groups with about a quarter of the subjects, or nobody if those would be too few to judge by."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    order = np.argsort(first)
    taken = order[np.bincount(group)[order].cumsum() <= min(len(groups) / 4, _MOST_HELD_OUT)]
    held = np.flatnonzero(np.isin(group, taken))
    return held if len(held) >= _FEWEST_HELD_OUT else held[:0]


def _normals(treatments: int, random: np.random.Generator) -> NDArray[np.float32]:
    """Sobol's points are more even than random ones, which makes ρ several times as precise."""
    power = int(np.log2(np.clip(_CELLS / treatments, 2 * _FEWEST_DRAWS, _MOST_DRAWS)))
    uniforms = qmc.Sobol(treatments, seed=random).random_base2(power)
    return ndtri(uniforms.clip(1e-9, 1 - 1e-9)).T.astype(np.float32, order="C")


def _first(normals: NDArray[np.float32], share: float) -> NDArray[np.float32]:
    """About this share of the points. They are evenest in powers of two."""
    return normals[:, : max(2 ** int(np.ceil(np.log2(share * normals.shape[1]))), _FEWEST_DRAWS)].copy()
