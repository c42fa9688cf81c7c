from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from streamhmm.moments import (
    estimate_stationary,
    estimate_transitions,
    pseudo_likelihood_stationary,
    pseudo_likelihood_transitions,
)
from tests.moments.exact import CASES, noisy

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
STATIONARY = {"weighted": estimate_stationary, "exact": pseudo_likelihood_stationary}
TRANSITIONS = {
    "weighted": estimate_transitions,
    "unweighted": partial(estimate_transitions, weighted=False),
    "exact": pseudo_likelihood_transitions,
}
every_stationary = pytest.mark.parametrize("estimate", STATIONARY.values(), ids=STATIONARY)
every_transitions = pytest.mark.parametrize("estimate", TRANSITIONS.values(), ids=TRANSITIONS)
LOSSES = {
    "weighted": lambda observed, expected: np.sum((observed - expected) ** 2 / observed),
    "unweighted": lambda observed, expected: 100 * np.sum((observed - expected) ** 2),
    "exact": lambda observed, expected: -np.sum(observed * np.log(expected)),
}


def slsqp(loss, start, constraint):
    result = minimize(
        loss,
        start,
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "eq", "fun": constraint},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert result.success
    return result.x


@every_case
@every_stationary
def test_exact_singles_give_the_true_stationary(estimate, case):
    assert_allclose(estimate(case.singles, case.observation), case.stationary, rtol=0, atol=1e-9)


@every_case
@every_transitions
def test_exact_pairs_give_the_true_transitions(estimate, case):
    found = estimate(case.pairs, case.observation, case.stationary)
    assert_allclose(found, case.transitions, rtol=0, atol=1e-6)
    assert found.min() >= 0
    assert_allclose(found.sum(axis=1), 1, rtol=0, atol=1e-15)


@pytest.mark.parametrize("name", STATIONARY)
@pytest.mark.parametrize(("shares", "zeros"), [([4, 3, 2, 1], 0), ([6, 4, 2, -0.5], 1)])
def test_stationary_agrees_with_slsqp(name, shares, zeros):
    observation = CASES["paper"].observation
    singles = noisy(np.array(shares) @ observation, seed=0, noise=0.01)
    found = STATIONARY[name](singles, observation)
    expected = slsqp(
        lambda x: LOSSES[name](singles, x @ observation), np.full(4, 0.25), lambda x: x.sum() - 1
    )
    assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert np.sum(found < 1e-12) == zeros


@pytest.mark.parametrize("name", TRANSITIONS)
@pytest.mark.parametrize("seed", range(3))
def test_transitions_agree_with_slsqp(name, seed):
    case = CASES["paper"]
    pairs = noisy(case.pairs, seed)

    def constraints(x):
        x = x.reshape(4, 4)
        # The last column's equality follows from the others.
        return np.r_[x.sum(axis=1) - 1, (case.stationary @ x - case.stationary)[:-1]]

    expected = slsqp(
        lambda x: LOSSES[name](pairs, case.expected_pairs(x.reshape(4, 4))),
        np.tile(case.stationary, 4),
        constraints,
    )
    found = TRANSITIONS[name](pairs, case.observation, case.stationary)
    assert_allclose(found.ravel(), expected, rtol=0, atol=1e-5)
    assert_allclose(constraints(found), 0, atol=1e-12)


def test_the_closed_form_for_densities_is_not_the_one_for_symbols():
    case = CASES["paper, densities"]
    singles, k = case.singles * [1.02, 0.99, 1.03, 0.97], case.observation.T
    inverse = np.linalg.inv(k.T @ np.diag(1 / singles) @ k)
    free, shift = inverse @ k.sum(axis=0), inverse.sum(axis=1)
    found = estimate_stationary(singles, case.observation)
    assert_allclose(found, free + shift * (1 - free.sum()) / shift.sum(), rtol=0, atol=1e-12)
    assert np.abs(found - shift / shift.sum()).max() > 0.01


@pytest.mark.parametrize("scale", [1e-120, 1e-9, 1e9, 1e120])
def test_the_unit_of_the_densities_does_not_matter(scale):
    case = CASES["paper, densities"]
    singles, pairs = case.singles * [1.02, 0.99, 1.03, 0.97], case.pairs * (1 + np.eye(4) / 50)
    for estimate in STATIONARY.values():
        expected = estimate(singles, case.observation)
        assert_allclose(estimate(singles * scale, case.observation * scale), expected, atol=1e-9)
    for estimate in TRANSITIONS.values():
        assert_allclose(
            estimate(pairs * scale**2, case.observation * scale, case.stationary),
            estimate(pairs, case.observation, case.stationary),
            atol=1e-8,
        )


@every_stationary
def test_states_that_emit_alike_share_evenly(estimate):
    observation = [[0.9, 0.1, 0], [0.9, 0.1, 0], [0.1, 0.2, 0.7]]
    assert_allclose(estimate([0.5, 0.15, 0.35], observation), [0.25, 0.25, 0.5], atol=1e-5)


@every_stationary
def test_a_symbol_never_seen_leaves_its_state_no_share(estimate):
    assert_allclose(estimate([0.25, 0, 0.75], np.eye(3)), [0.25, 0, 0.75], atol=1e-9)
    assert_allclose(estimate([0, 0], np.eye(2)), [0.5, 0.5])


@every_transitions
def test_a_state_with_no_share_is_never_entered(estimate):
    pairs = [[0.45, 0, 0.05], [0, 0, 0], [0.05, 0, 0.45]]
    expected = [[0.9, 0, 0.1], [0.5, 0, 0.5], [0.1, 0, 0.9]]
    assert_allclose(estimate(pairs, np.eye(3), [0.5, 0, 0.5]), expected, atol=1e-9)


@every_stationary
def test_bad_singles_are_named(estimate):
    with pytest.raises(ValueError, match="singles holds a value that is not finite"):
        estimate([0.5, np.nan], np.eye(2))
    with pytest.raises(ValueError, match=r"shapes are \(2, 2\) and \(3,\)"):
        estimate([0.5, 0.25, 0.25], np.eye(2))


@every_transitions
def test_bad_pairs_are_named(estimate):
    with pytest.raises(ValueError, match="pairs holds no positive value"):
        estimate(np.zeros((2, 2)), np.eye(2), [0.5, 0.5])
    with pytest.raises(ValueError, match=r"shapes are \(2, 2\), \(3, 2\) and \(2,\)"):
        estimate(np.eye(2), np.ones((3, 2)), [0.5, 0.5])
