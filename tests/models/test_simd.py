"""The sampler's own arithmetic, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy.special import gammaln

from trynext.models.latent import effects, prior, simd, variates


def test_vectors_and_random_numbers_in_a_kernel_are_numpys():
    @numba.njit
    def kernel(table, flat, source, room):
        mixed = (simd.row(table, 0) + 2.0) * simd.row(table, 1) + 3.0 / simd.row(table, 2)
        simd.put(table, 3, simd.running_sums(mixed))
        simd.put(flat, 1, simd.four(flat, 1) * simd.four(flat, 6))
        drawn = variates.uniform(source), variates.normal(source), variates.exponential(source)
        shaped = variates.gamma(source, 0.3), variates.binomial(source, 0.4, 900, room.ctypes.data)
        return simd.total(mixed), simd.count_below(mixed, 8.0), simd.lowest_bit(40), drawn + shaped

    ours, theirs = np.random.default_rng(1), np.random.default_rng(1)
    table, flat = np.random.default_rng(0).random((4, simd.CLASS_COLUMNS)), np.arange(10.0)
    mixed = (table[0] + 2) * table[1] + 3 / table[2]
    total, below, first, drawn = kernel(table, flat, variates.source_of(ours), variates.binomial_room())
    assert (total, below, first) == (pytest.approx(mixed.sum()), (mixed < 8).sum(), 3)
    assert table[3] == pytest.approx(mixed.cumsum())
    assert flat.tolist() == [0, 6, 14, 24, 36, 5, 6, 7, 8, 9]
    plain = theirs.random(), theirs.standard_normal(), theirs.standard_exponential()
    assert drawn == (*plain, theirs.standard_gamma(0.3), theirs.binomial(900, 0.4))


def test_the_short_ways_to_log_gamma():
    x = np.geomspace(prior._SHORT_PRODUCT, 1e4, 50)
    assert [prior._stirling.py_func(one) for one in x] == pytest.approx(gammaln(x) - np.log(2 * np.pi) / 2, abs=4e-10)
    strengths, counts = effects._STRENGTHS[1:, None], np.arange(effects._RISING.shape[1])
    expected = gammaln(strengths + counts) - gammaln(strengths) - counts * np.log(strengths)
    assert effects._RISING[1:] == pytest.approx(expected, abs=1e-9)
