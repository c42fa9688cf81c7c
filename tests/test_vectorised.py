import numba
import numpy as np

from streamhmm import vectorised


@numba.njit
def apply(function, values):
    return [function(value) for value in values]


def test_exp_matches_numpy():
    values = np.linspace(-199, 30, 10_001)
    np.testing.assert_allclose(apply(vectorised.exp, values), np.exp(values), rtol=2e-11)
    assert apply(vectorised.exp, np.array([0.0, -201.0, -1e300])) == [1.0, 0.0, 0.0]


def test_log_matches_numpy():
    values = np.exp(np.linspace(-700, 700, 10_001))
    np.testing.assert_allclose(apply(vectorised.log, values), np.log(values), atol=2e-12, rtol=0)
