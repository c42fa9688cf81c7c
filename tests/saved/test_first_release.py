"""What release f7369b3 stored, and what it said of the readings that came next."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import streamhmm
from streamhmm import HMM, Categorical, Gaussian, Poisson, connectors, moments, river
from tests.saved.make import KINDS, readings

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected-1.json").read_text())
FIRST, LATER = readings(0, 300), readings(300, 400)
EMISSIONS = {
    "gaussian": (Gaussian([3, 23], [1, 1]), lambda x: x),
    "features": (
        Gaussian([[3, 0.5], [23, 0.5]], [[[1, 0.1], [0.1, 0.1]]] * 2, features=["a", "b"]),
        lambda x: np.c_[x, x * 1000 % 1],
    ),
    "poisson": (Poisson([3, 23]), lambda x: np.abs(x).round()),
    "symbols": (
        Categorical([[0.9, 0.1], [0.1, 0.9]], ["off", "on"]),
        lambda x: np.where(x > 13, "on", "off"),
    ),
}


def unpickled(name):
    with zipfile.ZipFile(HERE / "pickles-1.zip") as archive:
        return pickle.loads(archive.read(f"{name}.pickle"))


@pytest.mark.parametrize("kind", EXPECTED)
def test_a_saved_model_says_what_it_would_have_said(kind):
    _, form, size = KINDS.get(kind, (None, lambda x: {"flow": x}, 1500))
    model, expected = HMM.load(HERE / f"{kind}-1.hmm"), EXPECTED[kind]
    assert model.parameters.transitions.tolist() == expected["transitions"]
    assert model.parameters.emissions.to_dict() == expected["emissions"]
    verdicts = model.track_many(form(readings(size, size + 3)))
    np.testing.assert_allclose(verdicts.log_likelihood, expected["log_likelihood"], atol=1e-8)
    np.testing.assert_allclose(verdicts.anomaly_score, expected["anomaly_score"], atol=1e-8)


def test_a_saved_spare_state_wakes_with_its_number():
    model = HMM.load(HERE / "spare-1.hmm")
    with pytest.warns(UserWarning, match="spare state 2"):
        model.learn_many({"flow": np.random.default_rng(0).normal(63, 1, 150)})
    assert model.predict_one({"flow": 63.0}) == 2


def test_pickled_values():
    names = "Gaussian", "Gaussian-features", "Poisson", "Categorical"
    assert [unpickled(name) for name in names] == [given for given, _ in EMISSIONS.values()]
    assert unpickled("Gaussian-open") == Gaussian()
    parameters = unpickled("Parameters")
    assert isinstance(parameters, streamhmm.Parameters)
    assert parameters.decode([3, 23]).tolist() == [0, 1]
    assert unpickled("Settings") == connectors.Settings("readings.csv", states=2, key=("sensor",))
    for error in connectors.RunError, connectors.UsageError:
        found = unpickled(error.__name__)
        assert (type(found), str(found)) == (error, "the cause")


def test_pickled_results():
    assert unpickled("Verdict").state == 0
    assert unpickled("Verdicts").state.tolist() == [0, 1]
    assert unpickled("Forecast").mean.shape == (2, 1)
    assert unpickled("Diagnostics").solver_status == "solved"


@pytest.mark.parametrize("name", ["HMM", "HMM-poisson"])
def test_a_pickled_model_goes_on(name):
    model = unpickled(name)
    assert model.track_many(np.abs(LATER).round()).state.tolist() == np.greater(LATER, 13).tolist()
    assert model.resolve().n_observations == 400
    assert type(model.parameters.emissions) is (Gaussian if name == "HMM" else Poisson)


@pytest.mark.parametrize("kind", EMISSIONS)
def test_a_pickled_accumulator_goes_on(kind):
    emissions, form = EMISSIONS[kind]
    old, new = unpickled(f"Accumulator-{kind}"), moments.Accumulator(emissions)
    old.update(form(LATER))
    new.update(form(np.concatenate([FIRST, LATER])))
    np.testing.assert_allclose(old.singles, new.singles, rtol=1e-9)
    np.testing.assert_allclose(old.pairs, new.pairs, rtol=1e-9)


@pytest.mark.parametrize("name", river.__all__)
def test_a_pickled_wrapper_goes_on(name):
    wrapper = unpickled(name)
    for value in LATER.tolist():
        if name == "HMMDriftDetector":
            wrapper.update(value)
        else:
            wrapper.learn_one(value if name == "HMMForecaster" else {"flow": value})
    assert wrapper.hmm.resolve().n_observations == 400
    np.testing.assert_allclose(wrapper.hmm.parameters.emissions.means, [[3], [23]], atol=0.3)
