"""Drawing the covariates' factors.

Given the auxiliary variables, a factor λ with the prior Gamma(s, s) has the likelihood λ^count · exp(−λ · exposure).
It integrates out in closed form, so a term's strength s and its cut are drawn without it. A term can be off, and a
covariate's *relevance* is the chance that its terms are on. That is what keeps covariates of pure noise harmless.
"""

import math

import numpy as np

from trynext.arrays import Floats, Ints
from trynext.compiled import helper, kernel
from trynext.models.latent.state import Data, Effects, Parameters

_STRENGTHS = np.array([0.0, 16.0, 5.0, 1.5, 0.5])
# The chance that a term is on, by relevance. A covariate that matters at all mostly shifts the classes.
_GATE_ON = np.array([0.01, 0.25, 0.5, 0.8, 0.95])
_DIRECT_ON = np.array([0.003, 0.04, 0.25, 0.6, 0.95])
_RELEVANCE_PRIOR = np.array([0.3, 0.1, 0.2, 0.3, 0.3])
_SMALLEST_FACTOR = 1e-6


@kernel
def apply_effects(data: Data, parameters: Parameters, cell_factors: Floats, pair_factors: Floats) -> None:
    """Compute the products of all covariates' factors, (cells, C) and (pairs, m), afresh."""
    cell_factors[:] = 1
    pair_factors[:] = 1
    gate, direct = _products(parameters.gate.factors), _products(parameters.direct.factors)
    for covariate in range(len(data.codes)):
        _multiply(data, covariate, gate, direct, cell_factors, pair_factors)


@helper
def _products(factors: Floats) -> Floats:
    products = factors[0].copy()
    for term in range(1, len(factors)):
        products *= factors[term]
    return products


@helper
def _multiply(data: Data, covariate: int, gate: Floats, direct: Floats, by_cell: Floats, by_pair: Floats) -> None:
    for cell in range(len(by_cell)):
        code = data.codes[covariate, cell]
        for c in range(by_cell.shape[1] if gate.size else 0):
            by_cell[cell, c] *= gate[0, code, c]
        for pair in range(data.pair_start[cell], data.pair_start[cell + 1] if direct.size else 0):
            for level in range(by_pair.shape[1]):
                by_pair[pair, level] *= direct[data.pair_treatment[pair], code, level]


@helper
def draw_effects(
    data: Data,
    parameters: Parameters,
    covariate: int,
    cells: tuple[Floats, Floats, Floats],
    pairs: tuple[Floats, Floats],
    random: np.random.Generator,
) -> None:
    """Draw one covariate's terms and relevance, and bring the running products up to date.

    `cells` holds the counts, the exposures without any factor, and the factors. `pairs` holds the last two.
    """
    gate, direct = parameters.gate, parameters.direct
    cell_counts, cell_exposures, cell_factors = cells
    pair_exposures, pair_factors = pairs
    gate_sums = np.zeros((2, *gate.factors.shape[1:]))
    direct_sums = np.zeros((2, *direct.factors.shape[1:]))
    for cell in range(len(cell_factors)):
        code = data.codes[covariate, cell]
        for c in range(cell_factors.shape[1]):
            gate_sums[0, 0, code, c] += cell_counts[cell, c]
            gate_sums[1, 0, code, c] += cell_exposures[cell, c] * cell_factors[cell, c]
        for pair in range(data.pair_start[cell], data.pair_start[cell + 1]):
            treatment = data.pair_treatment[pair]
            for level in range(pair_factors.shape[1]):
                direct_sums[0, treatment, code, level] += data.pair_counts[pair, level]
                direct_sums[1, treatment, code, level] += pair_exposures[pair, level] * pair_factors[pair, level]

    relevance = parameters.relevance[covariate]
    gate_changes = _draw_terms(data, gate, covariate, gate_sums, _GATE_ON[relevance], random)
    direct_changes = _draw_terms(data, direct, covariate, direct_sums, _DIRECT_ON[relevance], random)
    _multiply(data, covariate, gate_changes, direct_changes, cell_factors, pair_factors)

    terms = len(gate.factors) if data.is_numeric[covariate] else 1
    scores = np.zeros(len(_RELEVANCE_PRIOR))
    _score_relevance(scores, gate, covariate, terms, _GATE_ON)
    _score_relevance(scores, direct, covariate, terms, _DIRECT_ON)
    _draw_relevance(parameters.relevance, covariate, scores, random)


@helper
def _score_relevance(scores: Floats, effects: Effects, covariate: int, terms: int, chance_on: Floats) -> None:
    """Add, for each relevance, the log likelihood of which terms are on."""
    targets, on = effects.strengths.shape[1], 0
    for term in range(terms):
        for target in range(targets):
            on += effects.strengths[term, target, covariate] > 0
    for choice in range(len(scores)):
        scores[choice] += on * math.log(chance_on[choice]) + (terms * targets - on) * math.log(1 - chance_on[choice])


@helper
def _draw_relevance(relevance: Ints, covariate: int, scores: Floats, random: np.random.Generator) -> None:
    """The prior leans toward the relevance of the other covariates."""
    shares = _RELEVANCE_PRIOR.copy()
    for other in range(len(relevance)):
        shares[relevance[other]] += other != covariate
    best = -np.inf
    for choice in range(len(shares)):
        score = math.log(shares[choice]) + scores[choice]
        score -= math.log(random.standard_exponential())  # the Gumbel-max trick
        if score > best:
            best, relevance[covariate] = score, choice


@helper
def _draw_terms(
    data: Data, effects: Effects, covariate: int, sums: Floats, chance_on: float, random: np.random.Generator
) -> Floats:
    """Returns the ratio of the new product of terms to the old one, or an empty array if all were and stay off."""
    terms, targets, _, width = effects.factors.shape
    start, end = data.code_start[covariate], data.code_start[covariate + 1]
    numeric = data.is_numeric[covariate]
    changes, changed = np.ones(effects.factors.shape[1:]), False
    leaves = np.empty((2, 3 if numeric else end - start, width))
    odds_on = math.log(chance_on / (1 - chance_on))

    for target in range(targets):
        for term in range(terms if numeric else 1):
            old_strength, old_cut = effects.strengths[term, target, covariate], effects.cuts[term, target, covariate]
            strength = 1 + int(random.random() * (len(_STRENGTHS) - 1)) if random.random() < 0.5 else 0
            cut = int(random.random() * max(end - start - 2, 1)) if numeric else -1
            if not strength and not old_strength:
                continue
            if old_strength and strength and random.random() < 0.5:
                cut = old_cut
            factors = effects.factors[term, target]
            for code in range(start, end):
                for column in range(width):
                    sums[1, target, code, column] /= factors[code, column]
                    changes[target, code, column] /= factors[code, column]

            gain = _evidence(leaves, sums, target, start, end, strength, cut) + odds_on * (strength > 0)
            gain -= _evidence(leaves, sums, target, start, end, old_strength, old_cut) + odds_on * (old_strength > 0)
            if gain < -random.standard_exponential():
                strength, cut = old_strength, old_cut
            effects.strengths[term, target, covariate], effects.cuts[term, target, covariate] = strength, cut
            changed |= strength > 0 or old_strength > 0

            if strength:
                _sum_leaves(leaves, sums, target, start, end, cut)
                shape = _STRENGTHS[strength]
                for leaf in range(leaves.shape[1]):
                    for column in range(width):
                        drawn = random.standard_gamma(shape + leaves[0, leaf, column]) / (
                            shape + leaves[1, leaf, column]
                        )
                        leaves[0, leaf, column] = max(drawn, _SMALLEST_FACTOR)
            for code in range(start, end):
                for column in range(width):
                    factors[code, column] = leaves[0, _leaf(code, start, end, cut), column] if strength else 1.0
                    sums[1, target, code, column] *= factors[code, column]
                    changes[target, code, column] *= factors[code, column]
    return changes if changed else changes[:0]


@helper
def _leaf(code: int, start: int, end: int, cut: int) -> int:
    """A category is its own leaf. A number is at or below the cut, above it, or missing."""
    if cut < 0:
        return code - start
    return 2 if code == end - 1 else int(code - start > cut)


@helper
def _sum_leaves(leaves: Floats, sums: Floats, target: int, start: int, end: int, cut: int) -> None:
    leaves[:] = 0
    for code in range(start, end):
        leaf = _leaf(code, start, end, cut)
        for column in range(leaves.shape[2]):
            leaves[0, leaf, column] += sums[0, target, code, column]
            leaves[1, leaf, column] += sums[1, target, code, column]


@helper
def _evidence(leaves: Floats, sums: Floats, target: int, start: int, end: int, strength: int, cut: int) -> float:
    """The log Bayes factor of a term against none."""
    if not strength:
        return 0.0
    _sum_leaves(leaves, sums, target, start, end, cut)
    shape, total = _STRENGTHS[strength], 0.0
    constant = math.lgamma(shape)
    for leaf in range(leaves.shape[1]):
        for column in range(leaves.shape[2]):
            count, exposure = leaves[0, leaf, column], leaves[1, leaf, column]
            if exposure > 0:
                total += exposure - (shape + count) * math.log1p(exposure / shape)
            if count > 0:
                total += math.lgamma(shape + count) - constant - count * math.log(shape)
    return total
