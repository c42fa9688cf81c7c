"""Readings in one form, for a model that has learned from another."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from river import metrics

from streamhmm import HMM, Categorical, Fleet, Gaussian, Parameters

ON = np.arange(400) // 20 % 2
NOISE = np.random.default_rng(0).normal(size=(2, 400))
FRAME = pd.DataFrame({"temp": 20 + 10 * ON + NOISE[0], "pressure": 900 + 50 * ON + NOISE[1]})


@pytest.fixture(autouse=True)
def no_other_warning():
    with warnings.catch_warnings(action="error"):
        yield


def learned(readings, emissions=None):
    model = HMM(2, emissions)
    model.learn_many(readings)
    return model


@pytest.mark.parametrize("method", ["learn_many", "track_many", "learn_one", "score_one"])
def test_an_array_after_a_frame_gets_one_warning_with_the_order(method):
    call, values = getattr(learned(FRAME), method), FRAME[["pressure", "temp"]].to_numpy()
    values = values[0] if method.endswith("one") else values[:5]
    with pytest.warns(UserWarning, match=r"order \['pressure', 'temp'\]") as caught:
        call(values)
    call(values)
    assert [warning.filename for warning in caught] == [__file__]


def test_so_does_an_array_for_learned_parameters():
    with pytest.warns(UserWarning, match=r"order \['pressure', 'temp'\]"):
        learned(FRAME).parameters.decode(FRAME.to_numpy())


def test_an_order_that_the_user_chose_gets_none():
    values = FRAME.to_numpy()
    for model in learned(values), learned(FRAME, Gaussian(features=list(FRAME))):
        model.learn_many(values)
        np.testing.assert_array_equal(model.parameters.decode(values), ON)


def test_a_misspelled_feature_is_named_with_the_right_one():
    model, frame = learned(FRAME), FRAME.rename(columns={"temp": "Temp"})
    for call, readings in (model.parameters.decode, frame), (model.score_one, dict(frame.iloc[0])):
        with pytest.warns(UserWarning, match=r"lack \['temp'\].*have \['Temp'\]"):
            call(readings)
    with pytest.raises(ValueError, match=r"\['temp'\], only \['Temp'\]"):
        learned(FRAME[["temp"]]).parameters.decode(frame[["Temp"]])
    np.testing.assert_array_equal(model.parameters.decode(FRAME.assign(note="x")), ON)


def test_a_series_lends_its_name_to_later_readings():
    model = pickle.loads(pickle.dumps(learned(FRAME["temp"])))
    assert model.score_one({"temp": 3000}) == model.score_one({"value": 3000}) >= 0.99
    assert model.track_one({"temp": 3000}).anomaly_score >= 0.99
    early = learned(FRAME["temp"][:30])
    early.learn_many(FRAME[["temp"]][30:])
    assert early.parameters.emissions == learned(FRAME["temp"]).parameters.emissions


def test_a_fleet_does_the_same():
    keys, one, two = ["a", "b"] * 200, Fleet(2), Fleet(2)
    one.learn_many(keys, FRAME["temp"])
    assert (one.track_many(["a", "b"], {"temp": [3000, 3000]}).anomaly_score >= 0.99).all()
    two.learn_many(keys, FRAME)
    with pytest.warns(UserWarning, match=r"order \['pressure', 'temp'\]"):
        two.learn_many(keys[:2], FRAME.to_numpy()[:2])


def test_a_name_for_values_that_had_none_gets_a_warning():
    with pytest.warns(UserWarning, match=r"lack \['value'\].*have \['temp'\]"):
        learned(FRAME["temp"].to_numpy()).score_one({"temp": 3000})


@pytest.mark.parametrize(
    "form",
    [list, iter, lambda rows: [dict(enumerate(row)) for row in rows]],
    ids=["rows", "iterator", "dicts"],
)
def test_masked_rows_are_missing_values(form):
    hidden = NOISE.T > 1
    masked = np.ma.array(np.where(hidden, 1e6, FRAME), mask=hidden)
    expected = learned(np.where(hidden, np.nan, FRAME)).parameters.emissions
    assert learned(form(masked)).parameters.emissions == expected


def test_a_left_to_right_chain():
    chain, levels = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], Gaussian([0, 5, 10], [1, 1, 1])
    path = np.repeat([0, 1, 2], 10)
    with pytest.warns(UserWarning, match=r"rules out the states \[0, 1\].*start="):
        Parameters(chain, levels).decode(5.0 * path)
    assert Parameters(chain, levels).decode([10.0] * 3).tolist() == [2] * 3
    given = pickle.loads(pickle.dumps(Parameters(chain, levels, start=[1, 0, 0])))
    np.testing.assert_array_equal(given.decode(5.0 * path), path)
    assert given.log_likelihood([0.0]) == pytest.approx(-0.5 * np.log(2 * np.pi))
    assert all(abs(given.sample(1, seed)[0]) < 5 for seed in range(10))


@pytest.mark.parametrize("start", [[1], [0.5, 0.2], [2, -1], 0, ["a", "b"]])
def test_a_bad_start(start):
    with pytest.raises(ValueError, match="start"):
        Parameters([[1, 0], [0, 1]], Gaussian([0, 5], [1, 1]), start)


def test_the_silhouette_of_a_model():
    model, metric = HMM(), metrics.Silhouette()
    for value in (20 * (np.arange(400) // 10 % 3) + NOISE[0]).tolist():
        model.learn_one(x := {"temp": value})
        metric.update(x, model.predict_one(x), model.centers)
    # A reading is about 0.8 from its own centre, and 20 from the next.
    assert metric.get() == pytest.approx(0.8 / 20, rel=0.2)
    assert learned(list("ab" * 50), Categorical()).centers == {}
