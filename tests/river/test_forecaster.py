import numpy as np
import pandas as pd
import pytest
from river import compose, evaluate, metrics, time_series

from benchmarks.chains import TWO_STATES
from streamhmm import Categorical
from streamhmm.river import HMMForecaster


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("module", [evaluate, time_series])
def test_evaluate_finds_the_error_of_the_true_model(module):
    stream = [({}, value) for value in TWO_STATES.sample(4000, seed=0)]
    errors = module.evaluate(stream, HMMForecaster(), metrics.MSE(), horizon=10)
    # river forecasts before it teaches the present value, so every step is one further off.
    unforeseeable = 1 + 25 * (1 - 0.81 ** np.arange(2, 12))
    assert errors.get() == pytest.approx(unforeseeable, rel=0.15)


def test_it_ends_a_pipeline():
    pipeline, alone = compose.Select("hour") | HMMForecaster(), HMMForecaster()
    for value in TWO_STATES.sample(300, seed=0):
        pipeline.learn_one(x={"hour": 1}, y=value)
        alone.learn_one(value)
    assert pipeline.forecast(2, [{"hour": 2}, {"hour": 3}]) == alone.forecast(2)


def test_before_the_first_fit_it_repeats_the_latest_value():
    forecaster = HMMForecaster()
    assert forecaster.forecast(1) == [0.0]
    for value in 3.0, 4.0, None, float("nan"):
        forecaster.learn_one(value)
    assert forecaster.forecast(2) == [4.0, 4.0]
    with pytest.raises(ValueError, match="horizon"):
        forecaster.forecast(0)


def test_symbols_are_forecast_as_symbols():
    forecaster = HMMForecaster(emissions=Categorical(np.eye(3), symbols="abc"))
    for symbol in "abc" * 100:
        forecaster.learn_one(symbol)
    assert forecaster.forecast(4) == list("abca")


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_missing_value_is_not_the_latest(missing):
    forecaster = HMMForecaster()
    forecaster.learn_one(3.0)
    forecaster.learn_one(missing)
    assert forecaster.forecast(1) == [3.0]
