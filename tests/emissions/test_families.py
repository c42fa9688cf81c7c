"""The contract of every family in FAMILIES, checked against SciPy and plain NumPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import streamhmm
from benchmarks.chains import error, staying
from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson
from streamhmm.connectors import Daemon, Settings
from streamhmm.emissions import FAMILIES, family_named
from streamhmm.input.encoder import encode_for
from streamhmm.input.window import Window
from streamhmm.learning.search.fitter import Fitter
from streamhmm.learning.statistics import one_state
from tests.emissions.examples import EXAMPLES


@pytest.fixture(params=EXAMPLES)
def example(request):
    return EXAMPLES[request.param]


@pytest.fixture
def truth(example):
    return Parameters(staying(2, example.stay), example.emissions)


def test_every_family_has_an_example():
    families = {family_named(name) for name in FAMILIES if name != "auto"}
    assert {type(example.emissions) for example in EXAMPLES.values()} == families


def test_densities_match_scipy_with_missing_features_marginalised(truth, example):
    readings = truth.sample(300, seed=0).reshape(300, -1).astype(float)
    readings[np.random.default_rng(100).random(readings.shape) < 0.3] = np.nan
    expected = [[example.log_density(j, row) for j in (0, 1)] for row in example.seen_as(readings)]
    ours = truth.emissions._log_densities(encode_for(truth.emissions, readings))
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    "options", [{"n_states": 2}, {}, {"n_states": 2, "refine": False}], ids=str
)
def test_the_family_is_learned(truth, example, options, missing):
    readings = truth.sample(30_000, seed=1).astype(float)
    readings[np.random.default_rng(101).random(readings.shape) < missing * example.gaps] = np.nan
    symbols = {"symbols": [0, 1, 2]} if isinstance(truth.emissions, Categorical) else {}
    model = HMM(emissions=type(truth.emissions)(**symbols), **options)
    model.learn_many(readings)
    fit = model.resolve()
    assert len(fit.stationary) == 2
    assert error(fit, truth) < 2e-3
    assert error(model.moment_parameters, truth) < 5e-3
    values = fit.emissions._given.copy()
    if isinstance(truth.emissions, streamhmm.MovingBaseline):
        values[:, 0] -= values[:, 0].min()  # Its means are wherever the baseline is now.
    distances = truth.emissions._distances(truth.emissions._given, values)
    assert distances.min(axis=1).max() < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("refine", [True, False])
def test_given_emissions_are_kept(truth, refine):
    model = HMM(emissions=truth.emissions, refine=refine)
    model.learn_many(truth.sample(30_000, seed=2))
    fit = model.resolve()
    assert fit.emissions.to_dict() == truth.emissions.to_dict()
    np.testing.assert_allclose(fit.transitions, truth.transitions, atol=0.02)


def test_pooling_two_fits_gives_the_fit_of_both(truth, example):
    family, readings = truth.emissions, truth.sample(3000, seed=3)

    signal = family._signal(family._given, encode_for(family, readings))

    def fitted(first, end):
        window = Window(signal[:, first:end].copy(), np.zeros(end - first + 1, bool), end - first)
        # With the outlier density out of reach, every reading counts.
        calibration = family._calibration_for(family._given)
        fitter = Fitter(
            family, replace(calibration, background=calibration.background - 999), window
        )
        return fitter.run(one_state(fitter.whole, 1e9), 30, -np.inf).model.values[0]

    row = fitted(0, 1000)
    family._calibration_for(family._given).pool(row, fitted(1000, 3000), 2 / 3)
    np.testing.assert_allclose(row, fitted(0, 3000), rtol=example.pooling, atol=example.slack)
    if type(family) is Gaussian:
        part = readings.reshape(3000, -1)
        np.testing.assert_allclose(row, [*part.mean(axis=0), *np.cov(part.T, bias=True).ravel()])


@pytest.mark.slow
def test_samples_have_the_means_and_covariances(truth, example):
    readings, states = truth._sample(40_000, 4)
    signal = readings.reshape(40_000, -1)
    if truth.emissions._transforms:
        signal = example.seen_as(signal)
    for j, covariance in enumerate(getattr(truth.emissions, "covariances", [])):
        own, spreads = signal[states == j], np.sqrt(np.diag(covariance))
        assert np.abs((own.mean(axis=0) - truth.emissions.means[j]) / spreads).max() < 0.05
        assert np.abs((np.cov(own.T) - covariance) / np.outer(spreads, spreads)).max() < 0.15
    assert np.mean(truth.decode(readings) == states) > 0.85


@pytest.mark.slow
def test_scores_forecasts_and_saving(truth, tmp_path):
    model, later = HMM(2, type(truth.emissions)()), truth.sample(4000, seed=6)
    model.learn_many(truth.sample(5000, seed=5))
    model.save(tmp_path / "model")
    covered = []
    for part in np.split(later, 200):
        ahead = model.forecast(1, level=0.8)
        covered.append((ahead.lower[0] <= part[0]) & (part[0] <= ahead.upper[0]))
        model.learn_many(part)
    assert isinstance(truth.emissions, Categorical) or np.mean(covered) > 0.7
    assert truth.emissions._discrete or np.mean(covered) < 0.9
    loaded = HMM.load(tmp_path / "model")
    assert np.mean(loaded.track_many(later).anomaly_score >= 0.99) < 0.003
    assert loaded.resolve().emissions == model.resolve().emissions
    if not isinstance(truth.emissions, streamhmm.Switches):  # They can be nothing unheard of.
        assert loaded.score_one(np.full_like(later[0], 10**6)) > 0.99


@pytest.mark.slow
def test_the_command_learns_and_reports_it(truth, tmp_path):
    readings = truth.sample(600, seed=7).reshape(600, -1)
    header = ",".join("abcdefgh"[: readings.shape[1]])
    np.savetxt(tmp_path / "in.csv", readings, "%.8g", ",", header=header, comments="")
    name, page = truth.emissions.to_dict()["family"], tmp_path / "report.html"
    settings = Settings(tmp_path / "in.csv", 2, name, columns=header.split(","), report=page)
    assert Daemon(settings).run()["models"][0]["emissions"]["family"] == name
    assert "<svg" in page.read_text() or "data:image" in page.read_text()


def test_values_are_immutable_and_survive_pickle_and_repr(truth):
    emissions = truth.emissions
    with pytest.raises(ValueError, match="read-only"):
        emissions._given[0, 0] = 1
    assert pickle.loads(pickle.dumps(emissions)) == emissions
    np.testing.assert_allclose(
        eval(
            repr(emissions), {name: getattr(streamhmm, name) for name in streamhmm.__all__}
        )._given,
        emissions._given,
    )
    assert len(emissions.describe()) == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Gaussian([0, 1]), "both means and covariances"),
        (lambda: Gaussian([0, 1], [1]), "shape"),
        (lambda: Gaussian([0, 1], [1, 0]), "state 1"),
        (lambda: Gaussian([0, np.nan], [1, 1]), "means"),
        (lambda: Gaussian([[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
        (lambda: Gaussian([0], [1], features=["a", "b"]), "2 features"),
        (lambda: Gaussian(range(33), [1] * 33), "limit of 32"),
        (lambda: Gaussian(features=range(65)), "limit of 64"),
        (lambda: Poisson([1, -1]), "rates"),
        (lambda: Categorical([[0.5, 0.4]]), "sum to 1"),
        (lambda: Categorical([[0.5, 0.5]], ["a", "a"]), "distinct"),
        (lambda: Categorical([[0.5, 0.5]], ["a"]), "1 symbols for 2"),
        (lambda: Categorical(symbols=range(1025)), "limit of 1,024"),
    ],
)
def test_bad_values_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
