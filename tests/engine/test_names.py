"""A name stays with its state."""

import numpy as np
import pytest

from streamhmm import HMM, Categorical, Gaussian, Parameters
from streamhmm.model import dumps, loads


def visits(levels, size, seed=0):
    n = len(levels)
    steps = 0.95 * np.eye(n) + 0.05 / n
    return Parameters(steps, Gaussian(levels, np.ones(n))).sample(size, seed)


def named_levels(model):
    means = model.parameters.emissions.means
    return {name: round(means[number, 0]) for number, name in model.state_names.items()}


def named(size, levels=(20, 30), **options):
    model = HMM(**options)
    model.learn_many(visits(levels, size))
    model.name_states({0: "idle", 1: "running"})
    return loads(dumps(model))


@pytest.mark.parametrize("size", [600, 10_000])
def test_a_new_lowest_state_takes_no_name(size):
    model = named(size)
    model.learn_many(visits([5, 20, 30], 12_000, 1))
    assert len(model.centers) == 3
    assert named_levels(model) == {"idle": 20, "running": 30}
    assert model.state_names.get(0) == ("idle" if size > 8192 else None)


@pytest.mark.filterwarnings("ignore:state", "ignore:a new regime")
def test_a_spare_that_is_put_to_other_use_loses_its_name_until_that_regime_returns():
    model = named(2000, half_life=300)
    model.learn_many(visits([20], 4000, 1))
    assert named_levels(model) == {"idle": 20}
    model.learn_many(visits([20, 60], 2000, 2))
    assert round(model.centers[1]["value"]) == 60
    assert named_levels(model) == {"idle": 20}
    model.learn_many(visits([20, 30, 60], 2000, 3))
    assert named_levels(model) == {"idle": 20, "running": 30}


@pytest.mark.parametrize("levels", [(24, 36), (16, 24), (120, 130)])
def test_names_follow_to_a_sensor_with_other_levels(levels):
    model = HMM.from_model(named(2000))
    model.learn_many(visits(levels, 3000, 1))
    assert named_levels(model) == dict(zip(["idle", "running"], levels, strict=True))


@pytest.mark.parametrize(("gain", "offset"), [(0.8, 0), (1.2, 0), (1, 6), (1, -6)])
def test_a_state_that_has_moved_to_where_another_was_keeps_its_own_name(gain, offset):
    levels, saved = np.array([20, 25, 30, 35]), HMM()
    saved.learn_many(visits(levels, 4000))
    saved.name_states(dict(enumerate("abcd")))
    model = HMM.from_model(saved)
    model.learn_many(visits(moved := gain * levels + offset, 9000, 1))
    assert named_levels(model) == dict(zip("abcd", moved.round(), strict=True))


def test_a_state_below_the_lowest_does_not_take_the_name_of_a_higher_one():
    saved = HMM()
    saved.learn_many(visits([100, 130], 2000))
    saved.name_states({0: "idle", 1: "running"})
    model = HMM.from_model(saved)
    model.learn_many(visits([92, 100], 3000, 1))
    assert named_levels(model) == {"idle": 100}


def test_a_fault_does_not_take_the_name_of_a_state_that_is_away():
    model = HMM.from_model(named(2000))
    model.learn_many(visits([20, 90], 3000, 1))
    assert named_levels(model) == {"idle": 20}


def test_a_started_stream_keeps_the_numbers_of_its_start():
    saved = named(10_000)
    saved.learn_many(visits([5, 20, 30], 5000, 1))
    model = HMM.from_model(saved)
    model.learn_many(visits([5, 20, 30], 9000, 2))
    assert model.parameters.emissions.means.round().ravel().tolist() == [20, 30, 5]


def test_symbols():
    model = HMM(emissions=Categorical())
    model.learn_many((["a"] * 30 + ["b"] * 30) * 5)
    model.name_states({model.predict_one("b"): "bee"})
    model.learn_many((["a"] * 30 + ["c"] * 30 + ["b"] * 30) * 20)
    assert model.state_names == {model.predict_one("b"): "bee"}


def test_names_are_checked_and_can_be_taken_away():
    model = named(600)
    for names, cause in ({2: "x"}, "states are 0, 1"), ({0: 5}, "text"), ({0: "\udcff"}, "Unicode"):
        with pytest.raises(ValueError, match=cause):
            model.name_states(names)
    for names, cause in (["idle"], "a dict by state number"), ({"0": "idle"}, "not by the text"):
        with pytest.raises(ValueError, match=cause):
            model.name_states(names)
    model.name_states({0: None})
    assert model.state_names == {1: "running"}
