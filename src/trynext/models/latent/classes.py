"""Drawing each subject's class z, and then the auxiliary variables v.

    P(z_i = c | y_i, π, θ, λ) ∝ π_c G_c(x_i) Π_tried θ_c,a,y D_a,y(x_i) / V_c,a(x_i)         with u and v integrated out
    v_x,a,c | z, θ, λ         ~ Gamma(n_x,a,c, rate V_c,a(x))                                and 0 where n_x,a,c is 0

The subjects of one pattern are exchangeable, so they share one multinomial draw, and only counts are kept.
"""

from typing import NamedTuple

import numpy as np

from trynext.models.latent.simd import CLASS_COLUMNS, count_below, lowest_bit, put, row, running_sums, total
from trynext.models.latent.state import Current, Data, Listed, signed, unsigned
from trynext.models.latent.variates import Source, binomial, binomial_room, exponential, gamma, uniform
from trynext.numerics.arrays import Floats
from trynext.runtime.compiled import helper

# Up to this many subjects of a pattern are drawn one by one, which is quicker than a binomial for each class.
_FEW = 24
# The classes' weights are rescaled at every eighth result, which has these bits set, long before they could underflow.
_EIGHTH = unsigned(7)
_NOT_ZERO = 1e-30
# A sum of an unsigned and a signed number would be signed.
_ONE = unsigned(1)


class ClassRoom(NamedTuple):
    """Scratch space. By treatment, `inverse_sums` holds one cell's 1 / V, `tried` its n_x,a,c, and `factors` its D.

    By class, `sums` and `members` are for one pattern's draw, and `in_cell` for one cell's.
    """

    inverse_sums: Floats
    tried: Floats
    factors: Floats
    sums: Floats
    members: Floats
    in_cell: Floats
    binomial: Floats


def class_room(treatments: int, levels: int) -> ClassRoom:
    inverse_sums, tried = np.zeros((2, treatments, CLASS_COLUMNS))
    sums, members, in_cell = np.zeros((3, CLASS_COLUMNS))
    return ClassRoom(inverse_sums, tried, np.zeros(treatments * levels), sums, members, in_cell, binomial_room())


@helper
def draw_classes(
    data: Data,
    now: Current,
    class_counts: Floats,
    subjects: Listed,
    v: Listed,
    room: ClassRoom,
    random: Source,
) -> tuple[int, int]:
    """Add to `class_counts` (slots, C), and list the `subjects` by cell and class and `v` by pair and class.

    Returns the lengths of those lists. A set of classes is held as the bits of a number.
    """
    (classes, pi, theta, gate, direct), levels = now, unsigned(data.levels)
    inverse_sums, tried, factors, sums, members, in_cell, _ = room
    constants, listed, filled = room.binomial.ctypes.data, unsigned(0), unsigned(0)

    for cell in range(len(gate)):
        pairs, occupied = range(unsigned(data.pair_start[cell]), unsigned(data.pair_start[cell + 1])), 0
        for pair in pairs:
            treatment = data.pair_treatment[pair]
            slot, place = treatment * levels, pair * levels
            factors[slot] = direct[place]
            normaliser = direct[place] * row(theta, slot)
            for level in range(_ONE, levels):
                factors[slot + level] = direct[place + level]
                normaliser = normaliser + direct[place + level] * row(theta, slot + level)
            put(inverse_sums, treatment, 1.0 / normaliser)

        for pattern in range(unsigned(data.pattern_start[cell]), unsigned(data.pattern_start[cell + 1])):
            first, end = unsigned(data.result_start[pattern]), unsigned(data.result_start[pattern + _ONE])
            weights = row(pi, 0) * row(gate, cell)
            for result in range(first, end):
                own = data.result_slot[result]
                chances = factors[own] * row(theta, own) * row(inverse_sums, data.result_treatment[result])
                if (result - first) & _EIGHTH == _EIGHTH:
                    chances = chances * (1 / total(weights))
                weights = weights * chances
            put(sums, 0, running_sums(weights))
            drawn = _multinomial(members, sums, classes, signed(data.counts[pattern]), constants, random)
            occupied |= drawn
            while drawn:
                c, drawn = lowest_bit(drawn), drawn & (drawn - 1)
                count, members[c] = members[c], 0
                in_cell[c] += count
                for result in range(first, end):
                    class_counts[data.result_slot[result], c] += count
                    tried[data.result_treatment[result], c] += count

        while occupied:
            c, occupied = lowest_bit(occupied), occupied & (occupied - 1)
            subjects.rows[listed], subjects.classes[listed], subjects.values[listed] = cell, c, in_cell[c]
            in_cell[c], listed = 0, listed + _ONE
            for pair in pairs:
                treatment = data.pair_treatment[pair]
                if tried[treatment, c]:
                    v.rows[filled], v.classes[filled] = pair, c
                    v.values[filled] = auxiliary(tried[treatment, c], random) * inverse_sums[treatment, c]
                    tried[treatment, c], filled = 0, filled + _ONE
    return signed(listed), signed(filled)


@helper
def auxiliary(count: float, random: Source) -> float:
    """A draw from Gamma(count, 1). It is never 0, since exposures are divided out again."""
    return (exponential(random) if count == 1 else gamma(random, count)) + _NOT_ZERO


@helper
def _multinomial(members: Floats, sums: Floats, classes: int, count: int, constants: int, random: Source) -> int:
    """Spread `count` subjects over `members`, which is 0, by their weights' running `sums`. Returns who got any."""
    occupied, last = 0, classes - 1
    while count > _FEW and last:
        share = sums[last - 1] / sums[last]
        stay = binomial(random, share if share < 1 else 1.0, count, constants) if share > 0 else 0
        if stay < count:
            members[last], occupied, count = count - stay, occupied | 1 << last, stay
        last -= 1
    if not last and count:
        members[0] = count
        return occupied | 1
    bounds, whole = row(sums, 0), sums[last]
    for _ in range(count):
        chosen = count_below(bounds, uniform(random) * whole)
        chosen = chosen if chosen < last else last
        members[unsigned(chosen)] += 1
        occupied |= 1 << chosen
    return occupied
