"""What a person is told of a model's doubts."""

import pytest

from benchmarks.chains import PAPER, TWO_STATES
from streamhmm import HMM, Gaussian, Parameters
from streamhmm.connectors.sinks.views.model import ModelView
from streamhmm.moments.solver import TransitionSolver

ALIKE = Parameters(TWO_STATES.transitions, Gaussian([0, 0.2], [1, 1]))


@pytest.mark.parametrize("size", [300, 9000])
@pytest.mark.parametrize(
    ("chain", "options"),
    [
        (PAPER, {"n_states": 4}),
        (TWO_STATES, {"n_states": 3}),
        (ALIKE, {"emissions": ALIKE.emissions}),
        (ALIKE, {"emissions": ALIKE.emissions, "refine": False}),
    ],
)
def test_the_warnings_are_the_models_own_and_wait_for_no_solve(chain, options, size, monkeypatch):
    model = HMM(**options)
    model.learn_many(chain.sample(size, 0))
    model.resolve()
    with monkeypatch.context() as patch:
        patch.setattr(TransitionSolver, "solve", lambda *_: pytest.fail("it was solved"))
        view = ModelView.of(model)
    assert view.warnings == list(model.diagnostics.warnings)
    assert chain is not ALIKE or "cannot be told apart" in view.warnings[0]
