import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from trynext.models.latent.descent import minimum


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_it_follows_rosenbrocks_valley_to_its_end(precision):
    found = minimum(lambda point: (float(rosen(point)), rosen_der(point)), np.zeros(8, precision), 300)
    assert found.dtype == precision
    assert found == pytest.approx(np.ones(8), abs=1e-3)


def test_it_stays_at_a_minimum():
    assert minimum(lambda point: (float(point @ point), 2 * point), np.zeros(3), 300).tolist() == [0, 0, 0]
