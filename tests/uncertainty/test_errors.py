"""Standard errors, against hmmlearn's likelihood, against repeated fits, and at the edges."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from benchmarks import coverage, rivals
from benchmarks.accuracy import fit
from benchmarks.chains import PAPER, TWO_STATES, staying
from streamhmm import HMM, Categorical, Fleet, Gaussian, Parameters, Poisson
from streamhmm.learning.baum_welch import EVERYTHING
from streamhmm.uncertainty import bootstrap
from streamhmm.uncertainty.evidence import Evidence, Gaps
from streamhmm.uncertainty.simulation import Simulation
from tests.emissions.examples import EXAMPLES

OVERLAP = Parameters([[0.9, 0.1], [0.2, 0.8]], Gaussian([0, 2], [1, 1.5]))


def as_if_learned(model, count):
    return Parameters.from_dict({**model.to_dict(), "n_observations": count})


def test_they_are_those_of_the_curvature_of_hmmlearns_likelihood():
    readings = OVERLAP.sample(20_000, seed=0)
    found = fit(readings, 2, Gaussian())
    rival, family = rivals.as_hmmlearn(found, 1), found.emissions

    def log_likelihood(at):
        rival.transmat_ = np.array([[1 - at[0], at[0]], [at[1], 1 - at[1]]])
        rival.means_, rival.covars_ = at[2:4, None], at[4:, None]
        return rival.score(readings[:, None])

    best = np.r_[found.transitions[[0, 1], [1, 0]], family.means.flat, family.covariances.flat]
    steps = 1e-3 * np.eye(6)
    slopes = [
        [log_likelihood(best + a + b) - log_likelihood(best + a - b) for b in steps]
        for a in (*steps, *-steps)
    ]
    covariance = np.linalg.inv(np.subtract(slopes[6:], slopes[:6]) / 4e-6)
    expected, errors = np.sqrt(covariance.diagonal()), found.standard_errors

    ours = np.r_[errors.transitions[[0, 1], [1, 0]], errors.means.flat, errors.covariances.flat]
    np.testing.assert_allclose(ours, expected, rtol=0.08)
    np.testing.assert_allclose(errors.expected_stay, expected[:2] / best[:2] ** 2, rtol=0.08)
    gradient = np.array([-best[1], best[0]]) / best[:2].sum() ** 2
    share = np.sqrt(gradient @ covariance[:2, :2] @ gradient)
    np.testing.assert_allclose(errors.stationary, share, rtol=0.08)
    by_counts = np.sqrt(best[:2] * (1 - best[:2]) / (20_000 * found.stationary))
    assert (by_counts < 0.7 * expected[:2]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seeds"), [("half-life", 30), ("missing", 30), ("given-moments", 8)]
)
def test_estimates_scatter_as_much_as_their_errors_say(name, seeds):
    scores = coverage.study(coverage.CASES[name], 20_000, range(seeds))
    assert 0.7 < np.sqrt(np.mean(np.hstack(list(scores.values())) ** 2)) < 1.3


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_family_has_errors_for_its_values_which_fall_with_the_count(name):
    emissions = EXAMPLES[name].emissions
    model = Parameters(staying(2, 0.95), emissions)
    few, many = (as_if_learned(model, count).standard_errors for count in (2_000, 20_000))
    learned = {
        key for key in emissions.to_dict() if isinstance(getattr(emissions, key, 0), np.ndarray)
    }
    assert learned <= set(vars(many))
    for key, errors in vars(many).items():
        values = getattr(model if hasattr(model, key) else emissions, key)
        assert errors.shape == values.shape
        assert np.isfinite(errors).all()
        if (name, key) != ("moving baseline", "means"):
            assert errors.sum() / getattr(few, key).sum() == pytest.approx(0.1**0.5, rel=0.35)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if "autoregressive" not in name])
def test_each_familys_formula_gives_the_scatter_of_fits_to_one_state(name):
    family = EXAMPLES[name].emissions
    family, counts = family._with(values=family._given[1:]), np.array([1000.0])
    simulation = Simulation.of(np.ones((1, 1)), family, Gaps(), 1000, np.inf)
    scatter = bootstrap.excess(simulation, Evidence(counts, EVERYTHING), 200).variances
    for key, variance in family._variances_of_one(counts).items():
        # Neither is near normal: a thousand readings say little about the tails.
        if key not in ("degrees", "sizes"):
            np.testing.assert_allclose((variance / 1000) ** 0.5, scatter[key] ** 0.5, rtol=0.2)


def test_a_bootstrap_agrees_with_the_information(monkeypatch):
    expected = as_if_learned(OVERLAP, 4000).standard_errors
    monkeypatch.setattr("streamhmm.uncertainty.errors._MOST_PARAMETERS", 0)
    for key, errors in vars(as_if_learned(OVERLAP, 4000).standard_errors).items():
        np.testing.assert_allclose(errors, getattr(expected, key), rtol=0.3)


def test_stays_far_longer_than_any_simulation_have_the_errors_of_their_counts():
    model = Parameters(staying(2, 1 - 1e-7), Gaussian([0, 2], [1, 1]))
    errors = as_if_learned(model, 8 * 10**9).standard_errors
    np.testing.assert_allclose(errors.expected_stay, 1e7 / 400**0.5, rtol=0.1)
    np.testing.assert_allclose(errors.means, 4e9**-0.5, rtol=0.1)


@pytest.mark.parametrize(("unit", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_units_do_not_matter(unit, offset):
    family = OVERLAP.emissions
    moved = Gaussian(family.means * unit + offset, family.covariances * unit**2)
    plain, scaled = (
        as_if_learned(Parameters(OVERLAP.transitions, one), 5000).standard_errors
        for one in (family, moved)
    )
    np.testing.assert_allclose(scaled.transitions, plain.transitions, rtol=0.01)
    np.testing.assert_allclose(scaled.means / unit, plain.means, rtol=0.01)


def test_what_was_never_seen_is_not_known_exactly():
    cycle = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]]
    errors = as_if_learned(Parameters(cycle, Poisson([0, 50, 200])), 3000).standard_errors
    assert 5e-4 < errors.transitions[0, 2] < 2e-3
    assert 5e-4 < errors.rates[0] < 2e-3
    symbols = Parameters(staying(2, 0.9), Categorical([[0.8, 0.2, 0, 0], [0, 0.3, 0.7, 0]]))
    errors = as_if_learned(symbols, 2000).standard_errors
    assert ((errors.probabilities[:, 3] > 5e-4) & (errors.probabilities[:, 3] < 2e-3)).all()


def test_given_values_have_no_error_and_a_model_made_by_hand_has_none_at_all():
    errors = fit(PAPER.sample(3000, 0), emissions=PAPER.emissions).standard_errors
    assert not errors.means.any()
    assert errors.transitions.all()
    assert PAPER.standard_errors is None
    with pytest.raises(AttributeError, match="means, covariances; not rates"):
        _ = errors.rates


def test_a_feature_that_is_often_missing_is_less_well_known():
    family = Gaussian([[0, 0], [20, 20]], [np.eye(2)] * 2)
    readings = Parameters(staying(2, 0.9), family).sample(4000, 0)
    readings[np.arange(4000) % 4 > 0, 1] = np.nan
    errors = fit(readings, 2, Gaussian()).standard_errors
    np.testing.assert_allclose(errors.means, [[2000**-0.5, 500**-0.5]] * 2, rtol=0.15)


def test_a_spare_could_be_anything():
    readings = TWO_STATES.sample(8000, 0)
    found = fit(np.append(readings, readings + 100), half_life=500)
    errors, spare = found.standard_errors, found.stationary == 0
    assert spare.any()
    assert np.isinf(errors.means[spare]).all()
    assert np.isfinite(errors.means[~spare]).all()
    assert not errors.transitions[~spare][:, spare].any()
    assert not errors.stationary[spare].any()
    json.dumps(errors.to_dict(), allow_nan=False)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("n_states", [None, 3])
@pytest.mark.parametrize(
    "readings",
    [[1.0, 2.0], [5.0] * 100, [0.0] * 99 + [1.0] * 99, [0.0, None, 1e100, None] * 50],
    ids=["two", "constant", "one change", "huge with gaps"],
)
def test_no_stream_gives_nan(readings, n_states, refine):
    errors = fit(readings, n_states, refine=refine).standard_errors
    assert all((values >= 0).all() for values in vars(errors).values())


def test_they_outlast_saving_pickling_and_json(tmp_path):
    model, readings = HMM(2, Gaussian(), half_life=1000), OVERLAP.sample(5000, 0)
    readings[::7] = np.nan
    model.learn_many(readings)
    model.save(tmp_path / "model")
    found = model.parameters
    model.learn_many(OVERLAP.sample(5000, 1))
    for copy in (
        HMM.load(tmp_path / "model").parameters,
        pickle.loads(pickle.dumps(found)),
        Parameters.from_dict(json.loads(json.dumps(found.to_dict()))),
    ):
        for key, errors in vars(found.standard_errors).items():
            np.testing.assert_allclose(getattr(copy.standard_errors, key), errors, rtol=1e-6)
    with pytest.raises(ValueError, match="'evidence' is not what to_dict gives for 4 states"):
        Parameters.from_dict({**PAPER.to_dict(), "evidence": found.to_dict()["evidence"]})


def test_a_fleets_key_has_those_of_a_lone_model(tmp_path):
    fleet, readings = Fleet(2, Gaussian()), OVERLAP.sample(4000, 0)
    fleet.learn_many(["a", "b"] * 2000, readings.reshape(2, -1).T.ravel())
    fleet.save(tmp_path / "fleet")
    alone = fit(readings[2000:], 2, Gaussian()).standard_errors.to_dict()
    for copy in fleet, Fleet.load(tmp_path / "fleet"):
        assert copy["b"].resolve().standard_errors.to_dict() == alone


def test_a_frozen_model_keeps_the_errors_of_its_start_and_a_learning_one_earns_its_own():
    trained = HMM(2, Gaussian())
    trained.learn_many(TWO_STATES.sample(20_000, 0))
    known, readings = trained.resolve().standard_errors, TWO_STATES.sample(2000, 1)
    frozen, learning = HMM.from_model(trained, frozen=True), HMM.from_model(trained)
    for model in frozen, learning:
        model.learn_many(readings)
    assert frozen.resolve().standard_errors.to_dict() == known.to_dict()
    fresh = fit(readings, 2, Gaussian()).standard_errors
    for name, errors in vars(learning.resolve().standard_errors).items():
        np.testing.assert_allclose(errors, getattr(fresh, name), rtol=0.2)


@pytest.mark.parametrize("model", [OVERLAP, PAPER])
def test_rough_errors_are_near_enough_to_count_digits_by(model):
    learned = as_if_learned(model, 20_000)
    for name, errors in vars(learned._work_out_errors(rough=True)).items():
        assert np.abs(np.log(errors / getattr(learned.standard_errors, name))).max() < np.log(2.5)


def test_a_model_of_the_first_release_has_them():
    saved = Path(__file__).parents[1] / "saved"
    assert HMM.load(saved / "gaussian-1.hmm").parameters.standard_errors.means.all()
    assert not HMM.load(saved / "given-1.hmm").parameters.standard_errors.means.any()
