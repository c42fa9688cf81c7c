"""Noise that is not Gaussian, with no options. `benchmarks.real_noise` runs ten seeds of each."""

import pickle

import numpy as np
import pytest

from benchmarks.chains import TWO_STATES, staying
from benchmarks.real_noise import CASES, SIZE, attempt, correlated, sine
from streamhmm import HMM, Gaussian, Parameters, Poisson, StudentT, moments
from streamhmm.model import dumps, loads

#: A case for each family that `Auto` may choose.
CHOSEN = {
    "CorrelatedNoise": "correlation 0.7",
    "StudentT": "t with 2 degrees",
    "MovingBaseline": "daily swing",
    "Increments": "meter with a reset",
    "NegativeBinomial": "burstier counts",
    "Switches": "six switches",
    "Autoregressive": "pitch 0.3 or 0.9",
}


def readings_of(name, seed=0):
    random = np.random.default_rng(seed)
    return CASES[name].readings(np.cumsum(random.random(SIZE) < 0.01) % 2, random).astype(float)


def fitted(readings, *options, **more):
    model = HMM(*options, **more)
    model.learn_many(readings)
    model.resolve()
    return model


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_true_states_are_found(name):
    _, found, agreement = attempt(CASES[name], seed=10)
    assert found == CASES[name].n_states
    assert agreement >= CASES[name].agreement


@pytest.mark.slow
@pytest.mark.parametrize("family", CHOSEN)
def test_a_chosen_family_works_everywhere(family):
    readings = readings_of(CHOSEN[family])[:10_000]
    whole, parted = HMM(), HMM()
    verdicts = whole.track_many(readings)
    states = []
    for part in np.split(readings, [1, 63, 70, 1000, 5001, 8200]):
        states += parted.track_many(part).state.tolist()
        parted = (
            loads(dumps(parted), None) if len(states) % 2 else pickle.loads(pickle.dumps(parted))
        )
    np.testing.assert_array_equal(states, verdicts.state)
    fit = whole.resolve()
    assert fit.emissions == parted.resolve().emissions
    assert type(fit.emissions).__name__ == family
    assert whole.diagnostics.choice.startswith(f"{family}, since")
    d = readings.size // len(readings)
    assert (fit.emissions.means.shape, fit.emissions.covariances.shape) == ((2, d), (2, d, d))
    assert np.isfinite(whole.forecast(3).mean).all()

    decoded = Parameters(fit.transitions, fit.emissions).decode(readings)
    assert np.mean(decoded[8192:] == verdicts.state[8192:]) > 0.95
    given = fitted(readings, emissions=fit.emissions).parameters
    np.testing.assert_allclose(given.transitions, fit.transitions, atol=0.005)
    sums = moments.Accumulator(fit.emissions)
    sums.update(readings)
    stationary = moments.estimate_stationary(sums.singles, sums.single_matrix)
    assert (
        np.diag(moments.estimate_transitions(sums.pairs, sums.pair_matrix, stationary)).min() > 0.9
    )

    for odd in -1.5, 1e300, np.nan:
        whole.learn_one(np.full_like(readings[0], odd))
    with pytest.raises(ValueError, match="many"):
        whole.learn_one(["many"] * d)
    np.testing.assert_allclose(whole.resolve().transitions, fit.transitions, atol=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("family", CHOSEN)
def test_a_model_does_not_grow(family):
    model, sizes = HMM(), []
    for part in np.split(readings_of(CHOSEN[family])[:18_432], [10_240]):
        model.learn_many(part)
        sizes.append(len(pickle.dumps(model)))
    assert sizes[1] < 1.25 * sizes[0]


@pytest.mark.parametrize("seed", range(3))
def test_gaussian_chains_get_the_plain_model(seed):
    readings = TWO_STATES.sample(9000, seed=seed)
    assert fitted(readings).parameters.emissions == (
        fitted(readings, emissions=Gaussian()).parameters.emissions
    )


RANDOM = np.random.default_rng(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readings", "reason"),
    [
        (np.full(500, 3.0), "do not change"),
        (RANDOM.normal(size=100), "give it more"),
        (RANDOM.normal(size=3000), "one level in noise;"),
        (correlated(RANDOM, 0.7)[:3000], "noise that carries on"),
        (RANDOM.normal(size=3000).cumsum(), "wander"),
        (sine(288)[:3000] + RANDOM.normal(0, 0.05, 3000), "every 28"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_state_comes_with_its_reason(readings, reason):
    (warning,) = fitted(readings).diagnostics.warnings
    assert warning.startswith("there is one state, since")
    assert reason in warning
    assert not fitted(readings, 1).diagnostics.warnings


@pytest.mark.parametrize(
    ("name", "emissions", "advice"),
    [
        ("bursty counts", Poisson(), "negative-binomial"),
        ("meter", Gaussian(), "increments"),
        ("slow noise alone", Gaussian(), "auto"),
    ],
)
def test_a_bad_fit_comes_with_advice(name, emissions, advice):
    warnings = fitted(readings_of(name)[:4000], 2, emissions).diagnostics.warnings
    assert any("fits badly" in one and advice in one for one in warnings), warnings


def test_a_good_fit_draws_no_warning():
    truth = Parameters(staying(2, 0.95), StudentT([0, 9], [1, 1], [3, 3]))
    assert not fitted(truth.sample(4000, seed=0), 2, StudentT()).diagnostics.warnings
