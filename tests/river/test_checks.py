"""river's own checks, with bundled data where it would download some or use none."""

import functools
import pickle

import pytest
from river import checks, datasets

from benchmarks.chains import TWO_STATES
from streamhmm import HMM, Gaussian
from streamhmm.river import HMMAnomalyDetector, HMMDriftDetector, HMMForecaster, HMMTransformer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WRAPPERS = [HMMAnomalyDetector, HMMDriftDetector, HMMForecaster, HMMTransformer]


@functools.cache
def shuttle(size):
    return list(datasets.Shuttle().take(size))


def checks_of(model):
    def bundled(model, scale=1):
        yield shuttle(300 * scale)

    with pytest.MonkeyPatch.context() as patch:
        if isinstance(model, HMM | HMMAnomalyDetector):
            patch.setattr(checks, "_yield_datasets", bundled)
        return list(checks.yield_checks(model))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "check"),
    [
        pytest.param(model, check, id=f"{type(model).__name__}-{check.__name__}")
        for model in (HMM(), HMMAnomalyDetector(), HMMForecaster(), HMMTransformer())
        for check in checks_of(model)
    ],
)
def test_river_check(model, check):
    check(model.clone())


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_arguments_reach_the_model_and_survive_a_clone(wrapper):
    arguments = {
        "n_states": 2,
        "emissions": Gaussian([0, 10], [1, 1]),
        "refine": False,
        "half_life": 500,
        "resolve_every": 100,
        "on_resolve": print,
        "seed": 3,
    }
    assert wrapper(**arguments).clone().hmm._get_params() == arguments


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_pickle_goes_on_as_it_would_have_and_a_clone_starts_anew(wrapper):
    def answers(model, values):
        for value in values:
            if wrapper is HMMDriftDetector:
                model.update(value)
                yield model.drift_detected
            elif wrapper is HMMForecaster:
                model.learn_one(value)
                yield model.forecast(1)
            else:
                ask = model.transform_one if wrapper is HMMTransformer else model.score_one
                yield ask({"x": value})
                model.learn_one({"x": value})

    model, values = wrapper(), TWO_STATES.sample(600, seed=0)
    first = list(answers(model, values[:300]))
    assert list(answers(model.clone(), values[:300])) == first
    restored = pickle.loads(pickle.dumps(model))
    assert list(answers(restored, values[300:])) == list(answers(model, values[300:]))
