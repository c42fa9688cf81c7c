"""States that differ in texture. The family's contract is in `tests/emissions`."""

import os
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import regimes
from benchmarks.chains import PAPER, staying
from streamhmm import HMM, Autoregressive, Gaussian, Parameters
from streamhmm.inference import exact
from streamhmm.input.window import Window
from streamhmm.learning.search.fitter import Fitter
from streamhmm.learning.search.texture import choice
from streamhmm.learning.search.texture.segmentation import Segmentation
from tests.emissions.examples import EXAMPLES


def hum(pitches, stay, seed=0):
    angles = np.repeat(pitches, stay).cumsum()
    return np.sin(angles) + np.random.default_rng(seed).normal(0, 0.1, len(angles))


def fitted(readings, *options):
    model = HMM(*options)
    model.learn_many(readings)
    model.resolve()
    return model


def segmentation(readings):
    window = Window(readings[None], np.zeros(len(readings) + 1, bool), len(readings))
    return Segmentation(Fitter.of(Autoregressive(), window))


def test_the_borders_are_the_cheapest_of_all():
    cells = segmentation(hum([0.3, 1.2, 0.3], 64))
    last = len(cells.edges) - 1
    every = [(0, *inner, last) for k in range(last) for inner in combinations(range(1, last), k)]
    for price in 3, 20, 1000:
        costs = [cells.costs[cuts[:-1], cuts[1:]].sum() + price * len(cuts) for cuts in every]
        assert tuple(cells._borders(price)) == every[np.argmin(costs)]


def test_a_texture_that_returns_is_one_state():
    labels = segmentation(hum([0.3, 0.9, 0.3, 1.6, 0.9], 400)).labels(1, 8)
    assert np.mean(labels == np.repeat([0, 1, 0, 2, 1], 400)) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("n_states", [None, 2])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-9, 0), (1, 1e6)])
def test_pitch_is_found_through_gaps_and_glitches(n_states, unit, offset):
    readings = hum([0.3, 0.9, 0.3, 0.9], 250)
    readings[::37], readings[600:610], readings[333] = np.nan, np.nan, 1e4
    model = fitted(readings := unit * readings + offset, n_states)
    assert model.diagnostics.choice.startswith("Autoregressive, since")
    assert np.mean(model.parameters.decode(readings) == np.repeat([0, 1, 0, 1], 250)) > 0.95
    emissions = model.parameters.emissions
    np.testing.assert_allclose((emissions.means - offset) / unit, 0, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("others", [1, 5])
def test_other_features_do_not_drown_a_pitch(others):
    noise = np.random.default_rng(1).normal(size=(1200, others))
    readings = np.c_[noise, hum([0.3, 1.2, 0.3, 1.2], 300)]
    states = fitted(readings).parameters.decode(readings)
    assert np.mean(states == np.repeat([0, 1, 0, 1], 300)) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_roughness_is_found_without_a_rhythm(seed):
    noise, states = np.random.default_rng(seed).normal(size=(2, 4000)), np.arange(4000) // 400 % 2
    readings = np.where(states, noise[0], lfilter([0.19**0.5], [1, -0.9], noise[1]))
    assert np.mean(fitted(readings).parameters.decode(readings) == states) > 0.95


@pytest.mark.slow
def test_a_texture_after_warm_up_gets_a_number_of_its_own():
    stays = [9000, 4000, 2000, 2000]
    states = HMM().track_many(hum([0.3, 0.9, 0.3, 0.9], stays)).state
    assert np.mean(states[12_000:] == np.repeat([0, 1, 0, 1], stays)[12_000:]) > 0.98


@pytest.mark.slow
def test_a_forecast_carries_the_wave_on():
    model = fitted(hum([0.4], 1000))
    assert "one state" in model.diagnostics.warnings[0]
    truth = np.sin(0.4 * np.arange(1001, 1017))
    np.testing.assert_allclose(model.forecast(16).mean[:, 0], truth, atol=0.3)


def test_a_long_stay_is_harder_to_leave_but_the_likelihood_is_the_chains():
    pair = EXAMPLES["autoregressive"].emissions
    readings = Parameters(staying(2, 0.9), pair).sample(300, seed=0)
    # Stays of 200 are twice the limit, and so 16 times harder to leave.
    for stay, steadied in (0.98, 0.98), (0.995, 1 - 0.005 / 16):
        model, densities = Parameters(staying(2, stay), pair), pair._log_densities(readings[None])
        told, _ = exact.forward(np.log([0.5, 0.5]), np.log(staying(2, steadied)), densities)
        _, total = exact.forward(np.log([0.5, 0.5]), np.log(staying(2, stay)), densities)
        np.testing.assert_allclose(model.filter(readings), np.exp(told), atol=1e-9)
        assert model.log_likelihood(readings) == pytest.approx(total)


RING = Parameters(np.roll(staying(4, 0.7), 1, axis=1), Gaussian([0, 2, 4, 6], [1] * 4))


@pytest.mark.parametrize("chain", [PAPER, RING], ids=["paper", "ring"])
def test_a_gaussian_chain_is_never_fitted_as_texture(chain, monkeypatch):
    monkeypatch.setattr(choice, "fit_textures", lambda *_: pytest.fail("it would be compiled"))
    assert type(fitted(chain.sample(2000, seed=0)).parameters.emissions) is Gaussian


@pytest.mark.slow
def test_distinct_levels_in_turn_stay_levels():
    readings = 10.0 * (np.arange(1500) // 3 % 3) + np.random.default_rng(0).normal(0, 0.5, 1500)
    means = fitted(readings).parameters.emissions.means
    np.testing.assert_allclose(means[:, 0], [0, 10, 20], atol=0.1)


def test_the_revisited_form_takes_first_halves_first():
    series = regimes.revisited(regimes.Series(np.arange(10), np.repeat([7, 8], [4, 6])))
    assert series.readings.tolist() == [0, 1, 4, 5, 6, 2, 3, 7, 8, 9]
    assert series.labels.tolist() == [7, 7, 8, 8, 8] * 2


@pytest.mark.slow
@pytest.mark.skipif("STREAMHMM_DATA" not in os.environ, reason="needs the public data")
def test_labelled_regimes_are_found():
    """The first few of the shorter series. `benchmarks.regimes` scores them all."""
    folder = Path(os.environ["STREAMHMM_DATA"]) / "regimes" / "TSSB"
    short = [series for series in regimes.load(folder) if len(series.labels) < 3200]
    assert np.mean([regimes.scores(series) for series in short[:5]]) > 0.3


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (([[0]], [[[1]]], np.ones((1, 1, 4, 35))), "shapes"),
        (([[0]], [[[0]]], np.ones((1, 1, 4, 36))), "above 0"),
        (([[0]], [[[1]]], None), "products"),
    ],
)
def test_bad_values_name_their_cause(values, cause):
    with pytest.raises(ValueError, match=cause):
        Autoregressive(*values)
