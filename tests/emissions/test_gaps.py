"""Gaussian readings that lack some features, against the textbook's formulas."""

import numba
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from streamhmm import Gaussian
from streamhmm.emissions import multivariate

#: More states than a vector has lanes, and more readings than a tile holds.
N, D, SIZE = 10, 6, 300


@pytest.fixture
def case():
    random = np.random.default_rng(0)
    roots = random.normal(size=(N, D, D))
    family = Gaussian(random.normal(size=(N, D)), roots @ roots.transpose(0, 2, 1) + np.eye(D))
    x = np.where(random.random((SIZE, D)) < 0.3, np.nan, 3 * random.normal(size=(SIZE, D)))
    x[40:60] = random.normal(size=(20, D))
    x[40:60, [1, 3, 4]] = x[45] = np.nan
    return family, x


def test_densities_are_those_of_the_observed_features(case):
    family, x = case
    ours = family._log_densities(x.T.copy())
    for row, logs in zip(x[::3], ours[::3], strict=True):
        if (seen := ~np.isnan(row)).any():
            expected = [
                multivariate_normal.logpdf(row[seen], mean[seen], covariance[seen][:, seen])
                for mean, covariance in zip(family.means, family.covariances, strict=True)
            ]
            np.testing.assert_allclose(logs, expected, atol=1e-9)


def test_columns_that_nearly_repeat_each_other():
    covariance = 1e-12 * (np.ones((4, 4)) + 1e-8 * np.eye(4))
    family = Gaussian([np.zeros(4)], [covariance])
    logs = family._log_densities(np.array([[2e-6], [np.nan], [np.nan], [np.nan]]))
    assert logs[0, 0] == pytest.approx(multivariate_normal.logpdf(2e-6, 0, 1e-12), abs=1e-5)


@pytest.mark.slow
def test_a_fit_is_a_step_of_em(case):
    family, x = case
    shares = np.random.default_rng(1).random((N, SIZE))
    values, table = np.array(family._values), family._exact(family._values)[1]
    fit = numba.njit(multivariate._fit)
    fit(table, x.T.copy(), np.zeros(SIZE, bool), 0, SIZE, shares, shares.sum(axis=1), values)
    for j, (mean, covariance) in enumerate(zip(family.means, family.covariances, strict=True)):
        filled, doubt = x.copy(), np.zeros((D, D))
        for row, share in zip(filled, shares[j], strict=True):
            gap = np.isnan(row)
            slopes = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap]).T
            row[gap] = (mean + slopes @ (row - mean)[~gap])[gap]
            doubt += share * (covariance - slopes @ covariance[~gap])
        expected = np.cov(filled.T, aweights=shares[j], bias=True) + doubt / shares[j].sum()
        np.testing.assert_allclose(values[j, :D], np.average(filled, 0, shares[j]), atol=1e-9)
        np.testing.assert_allclose(values[j, D:], expected.ravel(), atol=1e-9)
