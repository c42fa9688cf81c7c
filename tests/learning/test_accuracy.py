"""Quick versions of benchmarks/accuracy.py, and fits that have published answers."""

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import PoissonHMM
from river import datasets

from benchmarks import accuracy, rivals
from benchmarks.accuracy import fit
from benchmarks.chains import PAPER, STICKY, sparse_chain
from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_one_pass_with_given_emissions_is_as_good_as_two():
    one, two = accuracy.given_emissions(10_000, 30).mean(axis=0)
    assert one < min(6e-3, 1.3 * two)


@pytest.mark.slow
def test_learned_emissions_go_on_improving_without_refinement():
    early, late = (accuracy.learned_emissions(size, 5).mean() for size in (100_000, 1_000_000))
    assert early < 3e-3
    assert late < early / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "chain",
    [lambda _: PAPER, lambda _: STICKY, lambda s: sparse_chain(5, s), lambda s: sparse_chain(8, s)],
    ids=["paper", "sticky", "5 states", "8 states"],
)
def test_refinement_is_near_maximum_likelihood(chain):
    ours, best = accuracy.refined(chain, 40_000, 5).mean(axis=0)
    assert ours < 1.5 * best


@pytest.mark.slow
@pytest.mark.parametrize("n", range(2, 7))
def test_the_number_of_states_is_found(n):
    assert accuracy.states_found(n, 20_000, 2).tolist() == [n, n]


@pytest.mark.slow
@pytest.mark.parametrize("n_states", [3, None])
@pytest.mark.parametrize("shift", [1, 5, 30])
def test_a_half_life_follows_a_change(shift, n_states):
    assert accuracy.after_a_change(shift, n_states, 4).mean() < 0.01


@pytest.mark.parametrize("seed", range(8))
def test_a_short_record_with_a_burst_reaches_maximum_likelihood(seed):
    random, chain = np.random.default_rng(seed), [[0.95, 0.05, 0], [0.05, 0.95, 0], [0.5, 0.5, 0]]
    states = Parameters(chain, Poisson([3, 8, 20]))._sample(400, seed)[1]
    states[200:210] = 2
    transitions = np.array([[0.94, 0.05, 0.01], [0.05, 0.94, 0.01], [0.05, 0.05, 0.9]])

    counts = random.poisson(np.array([3, 8, 20])[states])
    best = PoissonHMM(3, init_params="", n_iter=500, tol=1e-5)
    best.startprob_, best.transmat_ = np.ones(3) / 3, transitions
    best.lambdas_ = np.array([[3.0], [8.0], [20.0]])
    best = Parameters(best.fit(counts[:, None]).transmat_, Poisson(best.lambdas_))
    assert fit(counts, 3, Poisson()).log_likelihood(counts) > best.log_likelihood(counts) - 1

    values = random.normal(np.array([0, 3, 8])[states])
    best = rivals.baum_welch(Parameters(transitions, Gaussian([0, 3, 8], [1, 1, 1])), values)
    assert fit(values, 3).log_likelihood(values) > best.log_likelihood(values) - 1


@pytest.mark.parametrize("refine", [True, False])
def test_the_pipeline_has_a_steady_flow_and_a_disturbed_one(refine):
    flow = pd.read_csv(datasets.WaterFlow().path).iloc[:, 1]
    disturbed, steady = fit(flow, 2, refine=refine).emissions.means.ravel()
    assert steady == pytest.approx(102, abs=1)
    assert disturbed < 70


def test_earthquakes(public_data):
    counts = np.loadtxt(public_data / "classic/earthquakes.txt")
    two, three = (fit(counts, n, Poisson()) for n in (2, 3))
    np.testing.assert_allclose(two.emissions.rates, [15.42, 26.02], rtol=0.01)
    np.testing.assert_allclose(two.transitions, [[0.928, 0.072], [0.119, 0.881]], atol=0.01)
    np.testing.assert_allclose(three.emissions.rates, [13.13, 19.71, 29.71], rtol=0.01)


def test_geyser(public_data):
    long = pd.read_csv(public_data / "classic/geyser.csv").duration >= 3
    model = fit(np.where(long, "long", "short"), 2, Categorical(symbols=["short", "long"]))
    order = np.argsort(model.emissions.probabilities[:, 1])
    np.testing.assert_allclose(model.emissions.probabilities[order, 1], [0.225, 1], atol=0.01)
    np.testing.assert_allclose(
        model.transitions[order][:, order], [[0, 1], [0.827, 0.173]], atol=0.01
    )


@pytest.fixture(scope="module")
def office(public_data):
    names = "datatest", "datatraining", "datatest2"
    return pd.concat(pd.read_csv(public_data / f"occupancy/{name}.txt") for name in names)


def watts(public_data, name):
    return pd.read_csv(public_data / f"appliances/{name}.csv", sep=";", header=None)[1]


def test_live_states_agree_with_labels(office, public_data):
    assert (HMM(2).track_many(office.Light).state == office.Occupancy).mean() >= 0.95
    # With several features, states are not numbered from low to high.
    agreement = (HMM(2).track_many(office.iloc[:, 1:6]).state == office.Occupancy).mean()
    assert max(agreement, 1 - agreement) >= 0.85
    fridge = watts(public_data, "fridge")
    assert (HMM(2).track_many(fridge).state == (fridge > 30)).mean() >= 0.95


@pytest.mark.parametrize(
    ("name", "levels"), [("fridge", [0, 10, 66]), ("dishwasher", [2, 112, 2756])]
)
def test_appliances_have_the_regimes_that_a_person_sees(public_data, name, levels):
    model = fit(watts(public_data, name))
    np.testing.assert_allclose(
        np.sort(model.emissions.means[model.stationary > 0, 0]), levels, atol=3
    )


@pytest.mark.parametrize("first", [0, 2100])
def test_a_household_has_a_base_load(public_data, first):
    power = pd.read_csv(public_data / "household/power.txt", sep=";").Global_active_power
    model = fit(power[first:])
    assert 2 <= np.count_nonzero(model.stationary) <= 6
    assert model.emissions.means.min() == pytest.approx(0.31, abs=0.05)


@pytest.mark.parametrize("column", [1, 2])
def test_a_fridge_is_on_or_off_even_where_it_is_averaged(public_data, column):
    fridge = pd.read_csv(public_data / "appliances/fridge.csv", sep=";", header=None)[column]
    model = fit(fridge)
    assert np.mean((model.emissions.means[model.decode(fridge), 0] > 30) == (fridge > 30)) > 0.99


def test_every_public_series_runs_without_nan(office, public_data):
    series = [pd.read_csv(path).value for path in sorted(public_data.glob("nab/data/*/*.csv"))]
    assert len(series) == 29
    for readings in [*series, office.iloc[:, 1:6]]:
        model = HMM()
        verdicts = model.track_many(readings)
        assert np.isfinite(verdicts.log_likelihood[64:]).all()
        np.testing.assert_allclose(verdicts.probabilities.sum(axis=1), 1)
        assert len(model.resolve().stationary) <= 8


@pytest.mark.parametrize("seed", range(4))
def test_a_state_that_had_no_use_takes_an_overlapping_regime_that_comes_late(seed):
    early = STICKY.sample(60_000, seed)
    early, model = early[STICKY.decode(early) != 1][:12_000], HMM(3)
    model.learn_many(np.concatenate([early, STICKY.sample(20_000, seed + 9)]))
    found = model.resolve()
    np.testing.assert_allclose(np.sort(found.emissions.means.ravel()), [0, 1.5, 3], atol=0.15)
    assert found.transitions.diagonal().min() > 0.99
