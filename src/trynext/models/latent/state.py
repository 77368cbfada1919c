"""The sampler's data and parameters, as tuples of arrays that kernels can take.

A *cell* is a distinct row of covariates, a *pattern* a distinct cell and results, and a *pair* a cell and a treatment
with results. The codes of all covariates share one numbering, in which each covariate's last code means missing.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from trynext.data.schema import UNTRIED
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, distinct_rows

# Unsigned, so that kernels need not allow for counting from the end.
Indices = NDArray[np.uint32]
# Kernels convert with these, so that a function is compiled for one type of argument only.
signed, unsigned = cast(Callable[[float], int], np.int64), cast(Callable[[float], int], np.uint64)
# One trait for how well all treatments work, and one for which of them do.
TRAITS = 2
# The places in `Prior.concentrations`.
TAU, KAPPA = 0, 1

# A chain starts with classes that lie clearly apart along the first trait, since merging is easier than splitting.
_FIRST_LOADING = 1.5
# It starts well within the priors, and with no level impossible in any class.
_FIRST_TAU, _FIRST_KAPPA, _FIRST_RELEVANCE, _FIRST_FLOOR = 5.0, 1.0, 2, 1e-3


class Data(NamedTuple):
    """Each `*_start` holds offsets: the patterns and pairs of a cell, the results of a pattern, a covariate's codes.

    A *slot* is treatment · m + level.
    """

    levels: int
    code_start: Indices
    is_numeric: Flags
    codes: Indices  # (covariates, cells)
    pattern_start: Indices
    counts: Indices
    result_start: Indices
    result_treatment: Indices
    result_slot: Indices
    pair_start: Indices
    pair_treatment: Indices
    pair_slots: Indices  # (pairs · m,)
    visited: Indices  # the covariates whose effects are drawn


class Effects(NamedTuple):
    """Factors by code, for each target: the classes (one target), or the levels of each treatment (k targets).

    A categorical covariate has one term with a factor for each code. A numeric one has several, each a single step.
    """

    factors: Floats  # (terms, targets, codes, width)
    strengths: Ints  # (terms, targets, covariates); 0 is off
    cuts: Ints  # (terms, targets, covariates)


class Prior(NamedTuple):
    """The parameters η of the prior on θ and π, which `prior.py` defines."""

    base: Floats  # (k, m)
    loadings: Floats  # (k, TRAITS)
    traits: Floats  # (C, TRAITS)
    concentrations: Floats  # τ, κ


class Parameters(NamedTuple):
    """`theta` (k, m, C) and `pi` (C,) are unnormalised draws, and `*_mean` their means given all the rest."""

    theta: Floats
    theta_mean: Floats
    pi: Floats
    pi_mean: Floats
    relevance: Ints  # (covariates,)
    prior: Prior
    gate: Effects
    direct: Effects


class Draw(NamedTuple):
    """`gate` (codes, C) and `direct` (codes, k, m) are logarithms."""

    theta: Floats
    theta_mean: Floats
    pi: Floats
    pi_mean: Floats
    gate: np.ndarray
    direct: np.ndarray


class Current(NamedTuple):
    """π, θ (slots, columns) and the products G (cells, columns) and D (pairs · m,).

    Columns past the `classes` have π = 0.
    """

    classes: int
    pi: Floats
    theta: Floats
    gate: Floats
    direct: Floats


class Tally(NamedTuple):
    """The likelihood φ^count · exp(−φ · exposure) of each φ in a table."""

    counts: Floats
    exposures: Floats


class Listed(NamedTuple):
    """Room for the entries above 0 of a table by cell or pair, and by class."""

    rows: Indices
    classes: Indices
    values: Floats


def pack(
    codes: NDArray[np.int32], outcomes: Histories, counts: Ints, code_start: Ints, is_numeric: Flags, levels: int
) -> Data:
    """Arrange distinct patterns that are sorted by cell."""
    first, cell, _ = distinct_rows(codes)
    pattern, treatment = np.nonzero(outcomes != UNTRIED)
    treatments = outcomes.shape[1]
    pair_cell, pair_treatment = np.divmod(np.unique(cell[pattern] * treatments + treatment), treatments)
    cell_edges = np.arange(len(first) + 1)
    indices = (
        codes[first].T,
        np.searchsorted(cell, cell_edges),
        counts,
        np.searchsorted(pattern, np.arange(len(counts) + 1)),
        treatment,
        treatment * levels + outcomes[pattern, treatment],
        np.searchsorted(pair_cell, cell_edges),
        pair_treatment,
        (pair_treatment[:, None] * levels + np.arange(levels)).ravel(),
        np.arange(len(is_numeric)),
    )
    return Data(
        levels, code_start.astype(np.uint32), is_numeric, *(np.ascontiguousarray(part, np.uint32) for part in indices)
    )


def subjects_by_result(data: Data) -> Floats:
    return np.repeat(data.counts.astype(np.float64), np.diff(data.result_start))


def initial_parameters(
    data: Data, treatments: int, classes: int, terms: int, random: np.random.Generator
) -> Parameters:
    """Classes that differ in how well all treatments work, with no covariate effects."""
    levels, covariates, codes = data.levels, len(data.is_numeric), int(data.code_start[-1])
    seen = 1 + np.bincount(data.result_slot, subjects_by_result(data), treatments * levels).reshape(-1, levels)
    base = np.log(seen) - np.log(seen).mean(axis=1, keepdims=True)
    loadings = np.column_stack([np.full(treatments, _FIRST_LOADING), random.normal(size=(treatments, TRAITS - 1))])
    traits = random.normal(size=(classes, TRAITS))
    means = np.exp(base[:, :, None] + np.linspace(-0.5, 0.5, levels)[:, None] * (loadings @ traits.T)[:, None])
    theta = random.gamma(_FIRST_TAU * means / means.sum(axis=1, keepdims=True)) + _FIRST_FLOOR

    def no_effects(targets: int, width: int) -> Effects:
        choices = np.zeros((terms, targets, covariates), np.int64)
        return Effects(np.ones((terms, targets, codes, width)), choices, choices.copy())

    prior = Prior(base, loadings, traits, np.array([_FIRST_TAU, _FIRST_KAPPA]))
    pi, relevance = np.ones(classes), np.full(covariates, _FIRST_RELEVANCE)
    effects = no_effects(1, classes), no_effects(treatments, levels)
    return Parameters(theta, theta.copy(), pi, pi.copy(), relevance, prior, *effects)
