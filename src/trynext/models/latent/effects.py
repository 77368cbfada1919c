"""Drawing the covariates' factors λ.

A covariate has *terms* for each target: for the gate, and for each treatment's direct effect. A term that is on has a
factor for each of its *leaves* and each class or level. A categorical covariate has one term, with a leaf for each
code. A numeric one has several, each with three leaves: up to a cut, above it, and missing.

    shares ~ Dirichlet(_RELEVANCE_PRIOR)        each covariate's relevance r ~ Categorical(shares)
    a term is on with the chance _GATE_ON[r] or _DIRECT_ON[r], and its factors are 1 if it is off
    if it is on, its strength s and its cut are uniform, and each of its factors λ ~ Gamma(s, rate s)

So a covariate of pure noise learns a low relevance, and its terms stay off. Given z, u and v, a covariate takes these
steps, in which a leaf's exposure leaves out the term's own factor:

1. For each term, a Metropolis step on (s, cut) with its factors integrated out. The proposal is off with the chance ½,
   and else uniform, like the prior. So the ratio is that of B · (the odds of on) for a term that is on, and 1 for one
   that is off, where B = Π s^s Γ(s + count) exp(exposure) / (Γ(s) (s + exposure)^(s + count)) over its factors.
2. That term's λ ~ Gamma(s + count, rate s + exposure).
3. With the shares integrated out, P(r) ∝ (_RELEVANCE_PRIOR[r] + the other covariates at r) · P(which terms are on | r).
"""

import math
from typing import NamedTuple

import numpy as np

from trynext.models.latent.simd import CLASS_COLUMNS, four, put, row
from trynext.models.latent.state import (
    Current,
    Data,
    Effects,
    Indices,
    Listed,
    Parameters,
    Tally,
    signed,
    subjects_by_result,
    unsigned,
)
from trynext.models.latent.variates import Source, exponential, gamma, uniform
from trynext.numerics.arrays import Floats, Ints
from trynext.runtime.compiled import helper

# Off, then factors of mean 1 with a spread from 0.25 to 1.4: from a slight shift to one that rules a level out.
_STRENGTHS = np.array([0.0, 16.0, 5.0, 1.5, 0.5])
# The chance that a term is on, by relevance. A covariate that matters at all mostly shifts the classes.
_GATE_ON = np.array([0.01, 0.25, 0.5, 0.8, 0.95])
_DIRECT_ON = np.array([0.003, 0.04, 0.25, 0.6, 0.95])
# It weighs about as much as one covariate, so among many covariates of noise the lowest relevance soon prevails.
_RELEVANCE_PRIOR = np.array([0.3, 0.1, 0.2, 0.3, 0.3])
# Factors are divided out of running products, so none may be 0. This cuts off under 0.1% of the widest prior.
_SMALLEST_FACTOR = 1e-6
# Half of the proposals from on to on keep the cut, since a new cut and a new strength seldom both fit.
_KEEP_CUT = 0.5
_NO_CUT = -1
# log Γ(s + count) / (Γ(s) s^count) for each strength and each small count.
_RISING = np.log1p(np.arange(-1, 255).clip(0) / _STRENGTHS.clip(0.5)[:, None]).cumsum(axis=1)


class Sums(NamedTuple):
    """Scratch space for the gate or the direct effects. A row holds `width` columns for each target.

    `by_code` has a row for every code, of which one covariate's are in use, and `changes` has the ratio of that
    covariate's new factors to its old ones. `leaves` and `drawn` are (leaves, width), for one term.
    """

    by_code: Tally
    changes: Floats
    leaves: Tally
    drawn: Floats


class EffectRoom(NamedTuple):
    gate: Sums
    direct: Sums


def effect_room(data: Data, parameters: Parameters) -> EffectRoom:
    """The direct effects' counts never change, so they are summed here."""

    def sums(effects: Effects, columns: int) -> Sums:
        codes, width = effects.factors.shape[2:]
        counts, exposures, changes = np.zeros((3, codes, columns))
        *leaves, drawn = np.zeros((3, int(np.diff(data.code_start).max(initial=3)), width))
        return Sums(Tally(counts, exposures), changes, Tally(*leaves), drawn)

    room = EffectRoom(
        sums(parameters.gate, CLASS_COLUMNS), sums(parameters.direct, len(parameters.theta) * data.levels)
    )
    counts, subjects = room.direct.by_code.counts, subjects_by_result(data)
    results = np.diff(data.result_start[data.pattern_start])
    for codes, start, end in zip(data.codes, data.code_start, data.code_start[1:], strict=False):
        own, places = counts[start:end], np.repeat((codes - start).astype(np.int64) * counts.shape[1], results)
        own[:] = np.bincount(places + data.result_slot, subjects, own.size).reshape(own.shape)
    return room


def products(data: Data, parameters: Parameters) -> tuple[Floats, Floats]:
    """G and D, as `Current` holds them."""
    gate, direct = np.ones((data.codes.shape[1], CLASS_COLUMNS)), np.ones((len(data.pair_treatment), data.levels))
    by_class, by_level = parameters.gate.factors.prod(axis=0)[0], parameters.direct.factors.prod(axis=0)
    for codes in data.codes[parameters.gate.strengths.any(axis=(0, 1))]:
        gate[:, : len(parameters.pi)] *= by_class.take(codes, axis=0)
    for codes in data.codes[parameters.direct.strengths.any(axis=(0, 1))]:
        direct *= by_level[data.pair_treatment, np.repeat(codes, np.diff(data.pair_start))]
    return gate, direct.ravel()


@helper
def draw_effects(
    data: Data,
    parameters: Parameters,
    covariate: int,
    subjects: Listed,
    listed: int,
    now: Current,
    room: EffectRoom,
    random: Source,
) -> None:
    """Draw one covariate's terms and relevance. `now` holds G and D times their exposures, and is kept up to date."""
    codes, numeric, gate = data.codes[covariate], data.is_numeric[covariate], now.gate
    start, end = signed(data.code_start[covariate]), signed(data.code_start[covariate + 1])
    (gate_counts, gate_sums), direct_sums = room.gate.by_code, room.direct.by_code.exposures
    _fill(gate_counts, start, end, 0.0)
    _fill(gate_sums, start, end, 0.0)
    _fill(direct_sums, start, end, 0.0)
    for place in range(listed):
        gate_counts[codes[subjects.rows[place]], subjects.classes[place]] += subjects.values[place]
    for cell in range(len(codes)):
        put(gate_sums, codes[cell], row(gate_sums, codes[cell]) + row(gate, cell))
    _add_by_slot(data, codes, now.direct, direct_sums)

    relevance = parameters.relevance[covariate]
    if _draw_terms(parameters.gate, covariate, start, end, numeric, room.gate, _GATE_ON[relevance], random):
        for cell in range(len(codes)):
            put(gate, cell, row(gate, cell) * row(room.gate.changes, codes[cell]))
    if _draw_terms(parameters.direct, covariate, start, end, numeric, room.direct, _DIRECT_ON[relevance], random):
        _multiply_by_slot(data, codes, now.direct, room.direct.changes)

    terms = len(parameters.gate.factors) if numeric else 1
    gate_on, direct_on = (
        _count_on(parameters.gate.strengths, covariate, terms),
        _count_on(parameters.direct.strengths, covariate, terms),
    )
    _draw_relevance(
        parameters.relevance,
        covariate,
        (gate_on, terms - gate_on, direct_on, terms * len(parameters.theta) - direct_on),
        random,
    )


@helper
def _span(data: Data, cell: int, slots: int) -> tuple[int, int, int]:
    """A cell's first place in D, how many from there on are the first slots in fours, and the end of its places."""
    first, end = data.pair_start[cell] * data.levels, data.pair_start[cell + 1] * data.levels
    return unsigned(first), unsigned(slots & -4 if end - first == slots else 0), unsigned(end)


@helper
def _add_by_slot(data: Data, codes: Indices, direct: Floats, by_code: Floats) -> None:
    for cell in range(len(codes)):
        own, (first, in_fours, end) = by_code[codes[cell]], _span(data, cell, by_code.shape[1])
        for slot in range(0, signed(in_fours), 4):
            put(own, slot, four(own, slot) + four(direct, signed(first) + slot))
        for place in range(first + in_fours, end):
            own[data.pair_slots[place]] += direct[place]


@helper
def _multiply_by_slot(data: Data, codes: Indices, direct: Floats, by_code: Floats) -> None:
    for cell in range(len(codes)):
        own, (first, in_fours, end) = by_code[codes[cell]], _span(data, cell, by_code.shape[1])
        for slot in range(0, signed(in_fours), 4):
            put(direct, signed(first) + slot, four(own, slot) * four(direct, signed(first) + slot))
        for place in range(first + in_fours, end):
            direct[place] *= own[data.pair_slots[place]]


@helper
def _fill(table: Floats, start: int, end: int, value: float) -> None:
    for place in range(start, end):
        for column in range(table.shape[1]):
            table[place, column] = value


@helper
def _count_on(strengths: Ints, covariate: int, terms: int) -> int:
    on = 0
    for term in range(terms):
        for target in range(strengths.shape[1]):
            on += strengths[term, target, covariate] > 0
    return on


@helper
def _draw_relevance(relevance: Ints, covariate: int, terms: tuple[int, int, int, int], random: Source) -> None:
    """Step 3. `terms` counts those of the gate that are on and off, and then the direct ones."""
    best, relevance[covariate], chosen = -np.inf, -1, 0
    for choice in range(len(_RELEVANCE_PRIOR)):
        others = 0
        for other in range(len(relevance)):
            others += relevance[other] == choice
        score = math.log(_RELEVANCE_PRIOR[choice] + others)
        score += terms[0] * math.log(_GATE_ON[choice]) + terms[1] * math.log(1 - _GATE_ON[choice])
        score += terms[2] * math.log(_DIRECT_ON[choice]) + terms[3] * math.log(1 - _DIRECT_ON[choice])
        score -= math.log(exponential(random))  # the Gumbel-max trick
        if score > best:
            best, chosen = score, choice
    relevance[covariate] = chosen


@helper
def _draw_terms(
    effects: Effects, covariate: int, start: int, end: int, numeric: bool, sums: Sums, chance_on: float, random: Source
) -> bool:
    """Steps 1 and 2, for the codes from `start` to `end`. The exposures in `sums` include the present factors.

    Returns whether any term was or is on, so that there are changes.
    """
    terms, targets, _, width = effects.factors.shape
    by_code, changes, leaves, drawn = sums
    exposures, count = by_code.exposures, 3 if numeric else end - start
    changed, odds_on = False, math.log(chance_on / (1 - chance_on))
    _fill(changes, start, end, 1.0)

    for target in range(targets):
        first = target * width
        for term in range(terms if numeric else 1):
            old_strength, old_cut = effects.strengths[term, target, covariate], effects.cuts[term, target, covariate]
            strength = 1 + signed(uniform(random) * (len(_STRENGTHS) - 1)) if uniform(random) < 0.5 else 0
            cut = signed(uniform(random) * (end - start - 2)) if numeric else _NO_CUT
            if strength == 0 and old_strength == 0:
                continue
            if old_strength > 0 and strength > 0 and uniform(random) < _KEEP_CUT:
                cut = old_cut
            factors, gain = effects.factors[term, target], 0.0
            if old_strength > 0:
                for code in range(start, end):
                    for column in range(width):
                        inverse, factors[code, column] = 1 / factors[code, column], 1.0
                        exposures[code, first + column] *= inverse
                        changes[code, first + column] *= inverse
                _sum_leaves(leaves, by_code, first, start, end, old_cut)
                changed, gain = True, -_evidence(leaves, count, old_strength) - odds_on
            if strength > 0:
                _sum_leaves(leaves, by_code, first, start, end, cut)
                gain += _evidence(leaves, count, strength) + odds_on
            if gain < -exponential(random):
                strength, cut = old_strength, old_cut
            effects.strengths[term, target, covariate], effects.cuts[term, target, covariate] = strength, cut
            if strength == 0:
                continue

            _sum_leaves(leaves, by_code, first, start, end, cut)
            changed, shape = True, _STRENGTHS[strength]
            for leaf in range(count):
                for column in range(width):
                    factor = gamma(random, shape + leaves.counts[leaf, column]) / (
                        shape + leaves.exposures[leaf, column]
                    )
                    drawn[leaf, column] = factor if factor > _SMALLEST_FACTOR else _SMALLEST_FACTOR
            for code in range(start, end):
                # A category is its own leaf. A number is at or below the cut, above it, or missing.
                leaf = code - start if cut == _NO_CUT else 2 if code == end - 1 else 1 if code - start > cut else 0
                for column in range(width):
                    factors[code, column] = factor = drawn[leaf, column]
                    exposures[code, first + column] *= factor
                    changes[code, first + column] *= factor
    return changed


@helper
def _sum_leaves(leaves: Tally, by_code: Tally, first: int, start: int, end: int, cut: int) -> None:
    """Sum the columns from `first` on over each leaf's run of codes."""
    low = start
    for leaf in range(end - start if cut == _NO_CUT else 3):
        high = low + 1 if cut == _NO_CUT else start + cut + 1 if leaf == 0 else end - 2 + leaf
        for column in range(leaves.counts.shape[1]):
            count, exposure, place = 0.0, 0.0, unsigned(first + column)
            for code in range(unsigned(low), unsigned(high)):
                count += by_code.counts[code, place]
                exposure += by_code.exposures[code, place]
            leaves.counts[leaf, column], leaves.exposures[leaf, column] = count, exposure
        low = high


@helper
def _evidence(leaves: Tally, count: int, strength: int) -> float:
    """log B, the Bayes factor against none of a term with this many leaves."""
    shape, total = _STRENGTHS[strength], 0.0
    for leaf in range(count):
        for column in range(leaves.counts.shape[1]):
            seen, exposure = leaves.counts[leaf, column], leaves.exposures[leaf, column]
            if exposure > 0:
                total += exposure - (shape + seen) * math.log(1 + exposure / shape)
            if seen < _RISING.shape[1]:
                total += _RISING[strength, unsigned(seen)]
            else:
                total += math.lgamma(shape + seen) - math.lgamma(shape) - seen * math.log(shape)
    return total
