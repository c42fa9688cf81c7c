import threading
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from benchmarks.chains import PAPER, TWO_STATES, staying
from streamhmm import HMM, Categorical, Gaussian, Parameters
from streamhmm.model import dumps
from streamhmm.moments.solver import TransitionSolver

X = TWO_STATES.sample(20_000, seed=0)
THREE = Parameters(staying(3, 0.95), Gaussian([0, 10, 25], [1, 1, 1]))


def test_the_first_fit_and_the_end_of_warm_up():
    model = HMM()
    model.learn_many(X[:63])
    assert model.parameters is None
    model.learn_one(X[63])
    assert model.parameters.n_observations == 64
    assert model.parameters.features == ("value",)
    model.learn_many(X[64:8191])
    assert model.warming_up
    model.learn_one(X[8191])
    assert not model.warming_up


@pytest.mark.parametrize("refine", [True, False])
def test_live_verdicts_are_the_exact_filter(refine):
    model, readings = HMM(emissions=PAPER.emissions, refine=refine), PAPER.sample(66_536, 0)
    model.learn_many(readings[:65_536])
    model.end_sequence()
    parameters, later = model.parameters, readings[65_536:]
    verdicts = model.track_many(later)
    np.testing.assert_allclose(verdicts.probabilities, parameters.filter(later), atol=1e-3)
    assert verdicts.log_likelihood.sum() == pytest.approx(
        parameters.log_likelihood(later), abs=0.01
    )


def test_predictions_agree_with_each_other_and_change_nothing():
    model, twin = HMM(), HMM()
    for each in (model, twin):
        each.learn_many(X[:500])
    for reading in X[500:700]:
        model.score_one(1e6)
        state, probabilities = model.predict_one(reading), model.predict_proba_one(reading)
        score = model.score_one(reading)
        model.learn_one(reading)
        verdict = twin.track_one(reading)
        assert (state, score) == pytest.approx((verdict.state, verdict.anomaly_score))
        assert probabilities == pytest.approx(dict(enumerate(verdict.probabilities)))


def test_without_refinement_the_parameters_are_the_moments():
    model = HMM(2, refine=False)
    model.learn_many(X)
    assert model.parameters is model.moment_parameters


def test_the_hook_hears_of_every_scheduled_resolve():
    heard = []
    model = HMM(2, resolve_every=300, on_resolve=heard.append)
    model.learn_many(X)
    counts = [fit.n_observations for fit in heard]
    assert [count for count in counts if count > 8192] == list(range(8400, 20_000, 300))
    assert heard[-1] is model.parameters
    assert model.diagnostics.resolves == len(heard)


def test_a_hook_that_raises_loses_no_reading():
    model = HMM(2, on_resolve=lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.learn_many(X)
    assert model.n_observations == len(X)


def test_a_failed_solve_keeps_the_last_good_model_and_says_so(monkeypatch):
    def fail(solver, *_):
        solver.status = "maximum iterations reached"

    model = HMM(emissions=TWO_STATES.emissions, refine=False)
    model.learn_many(X[:10_000])
    good = model.parameters
    with monkeypatch.context() as patch:
        patch.setattr(TransitionSolver, "solve", fail)
        with pytest.warns(UserWarning, match="maximum iterations") as caught:
            model.learn_many(X[10_000:])
    assert len(caught) == 1
    np.testing.assert_array_equal(model.parameters.transitions, good.transitions)
    assert "failed" in model.diagnostics.warnings[-1]
    model.resolve()
    assert model.diagnostics.warnings == ()


def test_features_are_sorted_and_a_late_one_is_ignored_with_one_warning():
    model = HMM(2)
    model.learn_many([{"b": x} for x in X[:30]])
    model.learn_many([{"b": x, "a": -x} for x in X[30:500]])
    assert model.parameters.features == ("a", "b")
    with pytest.warns(UserWarning, match="'late'") as caught:
        model.learn_many([{"b": x, "a": -x, "late": "text"} for x in X[500:600]])
    with warnings.catch_warnings(action="error"):
        model.learn_one({"b": 1.0, "a": -1.0, "late": 1.0})
    assert len(caught) == 1
    assert model.resolve().features == ("a", "b")


def test_given_emissions_wait_for_all_their_features():
    model = HMM(emissions=Gaussian([[0, 0], [5, 5]], [np.eye(2)] * 2))
    model.learn_many({"a": [0, 5, 5]})
    assert model.resolve() is None
    model.learn_one({"a": 5, "b": 5})
    assert model.resolve().features == ("a", "b")


def test_data_frames_and_named_features():
    columns = {"b": X[:500], "a": X[500:1000], "note": ["text"] * 500}
    for frame in (pd.DataFrame(columns), pd.DataFrame(columns).convert_dtypes(), pa.table(columns)):
        model = HMM(1, Gaussian(features=["b", "a"]))
        with pytest.warns(UserWarning, match="'note'"):
            model.learn_many(frame)
        assert model.resolve().emissions.means[0] == pytest.approx(
            [X[:500].mean(), X[500:1000].mean()]
        )


def test_a_new_regime_with_no_room_gets_one_warning():
    model = HMM(2)
    model.learn_many(X)
    with pytest.warns(UserWarning, match="no room") as caught:
        model.learn_many(THREE.sample(20_000, 0))
    assert len(caught) == 1
    assert model.parameters.emissions.means.ravel() == pytest.approx([0, 10], abs=0.05)
    assert any("no room" in warning for warning in model.diagnostics.warnings)


def test_a_state_that_had_no_use_goes_to_a_new_regime():
    model = HMM(3)
    model.learn_many(X)
    with pytest.warns(UserWarning, match="spare"):
        model.learn_many(THREE.sample(3000, 0))
    assert np.sort(model.parameters.emissions.means.ravel()) == pytest.approx([0, 10, 25], abs=0.15)


def test_a_faded_state_is_a_spare_until_a_new_regime_takes_its_number():
    model, random = HMM(half_life=1000), np.random.default_rng(0)
    model.learn_many(X)
    with pytest.warns(UserWarning, match="state 0 has faded"):
        model.learn_many(random.normal(10, 1, 10_000))
    assert model.parameters.stationary.tolist() == [0, 1]
    assert model.predict_proba_one(10) == {0: 0, 1: 1}
    with pytest.warns(UserWarning, match="spare state 0"):
        model.learn_many(random.normal(40, 1, 2000))
    assert model.parameters.emissions.means.ravel() == pytest.approx([40, 10], abs=0.2)


def test_the_only_state_can_give_way_to_a_new_regime():
    model, random = HMM(1, half_life=300), np.random.default_rng(0)
    model.learn_many(random.normal(0, 1, 3000))
    with pytest.warns(UserWarning, match="spare|no room"):
        model.learn_many(random.normal(50, 1, 3000))
    assert model.parameters.emissions.means.item() == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize("refine", [True, False])
def test_a_half_life_halves_old_readings(refine):
    emissions = Categorical(np.eye(2))
    model = HMM(emissions=emissions, refine=refine, half_life=10_000)
    model.learn_many(Parameters(staying(2, 0.9), emissions).sample(100_000, 0))
    model.learn_many(Parameters(staying(2, 0.5), emissions).sample(10_000, 1))
    for fit in (model.resolve(), model.moment_parameters):
        np.testing.assert_allclose(np.diag(fit.transitions), 0.7, atol=0.02)


def test_diagnostics():
    model = HMM(3)
    model.learn_many(
        np.concatenate([X[:2000], np.random.default_rng(0).normal(30, 1, 14), X[:900]])
    )
    model.resolve()
    found = model.diagnostics
    assert "state 2 rests on 14 readings" in found.warnings
    assert found.rarest_share == pytest.approx(14 / 2914, rel=0.01)
    assert found.singular_value == pytest.approx(1, abs=1e-3)
    assert 5 < found.mixing_time < 30
    assert found.solver_status == "solved"

    twins = HMM(emissions=Gaussian([0, 10, 10.1], [1, 1, 1]))
    twins.learn_many(X)
    assert twins.diagnostics.warnings[0].startswith("states 1 and 2 cannot be told apart")
    assert twins.diagnostics.singular_value < 0.01


def test_another_thread_can_always_read_the_parameters():
    model, counts = HMM(2), []
    model.learn_many(X)
    learner = threading.Thread(target=model.learn_many, args=(np.tile(X, 20),))
    learner.start()
    while learner.is_alive():
        parameters = model.parameters
        assert parameters.decode([0, 10]).tolist() == [0, 1]
        counts.append(parameters.n_observations)
    assert counts == sorted(counts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_states": 0}, "n_states"),
        ({"n_states": 2.5}, "n_states"),
        ({"n_states": 33}, "limit of 32"),
        ({"n_states": 3, "emissions": TWO_STATES.emissions}, "have 2 states"),
        ({"emissions": "gaussian"}, "emissions"),
        ({"half_life": 0}, "half_life"),
        ({"half_life": float("nan")}, "half_life"),
        ({"resolve_every": 0}, "resolve_every"),
        ({"on_resolve": 1}, "on_resolve"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        HMM(**options)


@pytest.mark.parametrize(
    ("emissions", "readings", "cause"),
    [
        (None, np.zeros((3, 65)), "limit of 64"),
        (None, np.zeros((3, 2, 2)), "shape"),
        (None, "text", "array or a data frame"),
        (None, {"a": [1], "b": [1, 2]}, "equally long"),
        (TWO_STATES.emissions, np.zeros((3, 2)), "2 features"),
        (Categorical(), np.arange(1025), "limit of 1,024"),
        (Categorical(), [{"a": "x", "b": "y"}], "2 features"),
    ],
)
def test_bad_batches_change_nothing(emissions, readings, cause):
    model = HMM(emissions=emissions)
    before = dumps(model)
    with pytest.raises(ValueError, match=cause):
        model.learn_many(readings)
    assert dumps(model) == before


def test_an_interrupt_in_the_middle_of_a_step_leaves_a_working_model(monkeypatch):
    model, solve = HMM(2), TransitionSolver.solve

    def interrupted(*_):
        monkeypatch.setattr(TransitionSolver, "solve", solve)
        raise KeyboardInterrupt

    model.learn_many(X[:1000])
    monkeypatch.setattr(TransitionSolver, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.learn_many(X[1000:])
    for reading in X[model.n_observations :]:
        model.learn_one(reading)
    assert model.resolve().n_observations == len(X)
    np.testing.assert_allclose(model.parameters.transitions, TWO_STATES.transitions, atol=0.01)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("emissions", [None, TWO_STATES.emissions])
def test_a_resolve_just_as_warm_up_ends_keeps_every_reading(emissions, refine):
    model = HMM(emissions=emissions, refine=refine)
    model.learn_many(X[:8192])
    before = model.parameters.transitions
    np.testing.assert_allclose(model.resolve().transitions, before, atol=1e-6)
    assert model.diagnostics.counts.sum() == pytest.approx(8192, abs=5)
    assert np.isfinite(model.forecast(1).mean).all()


def test_the_longest_half_life_forgets_nothing():
    model = HMM(half_life=1e308)
    model.learn_many(X[:10_240])
    model.resolve()
    assert model.diagnostics.counts.sum() == pytest.approx(10_240, abs=5)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "features"), [(16, 1), (4, 24)])
def test_true_states_of_a_large_model_are_not_called_needless(n, features):
    means = np.outer(np.arange(n), np.full(features, 2.5 / np.sqrt(features)))
    truth = Parameters(staying(n, 0.7), Gaussian(means, [np.eye(features)] * n))
    model = HMM(n)
    model.learn_many(truth.sample(8192, 0))
    assert model.diagnostics.warnings == ()
