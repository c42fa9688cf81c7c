"""Models as plain JSON, and to and from hmmlearn as docs/models.md has it."""

import json

import numpy as np
import pytest
from hmmlearn import hmm

from streamhmm import HMM, Categorical, Gaussian, Parameters, Poisson
from tests.emissions.examples import EXAMPLES


def through_json(parameters):
    return Parameters.from_dict(json.loads(json.dumps(parameters.to_dict(), allow_nan=False)))


def truth_of(name):
    stay = EXAMPLES[name].stay
    return Parameters([[stay, 1 - stay], [1 - stay, stay]], EXAMPLES[name].emissions)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_learned_model_of_each_family_comes_back(name):
    truth = truth_of(name)
    readings, model = truth.sample(600, seed=1), HMM(2, type(truth.emissions)())
    model.learn_many(readings)
    for parameters in truth, model.resolve():
        back = through_json(parameters)
        assert type(back.emissions) is type(parameters.emissions)
        assert (back.features, back.n_observations) == (
            parameters.features,
            parameters.n_observations,
        )
        np.testing.assert_allclose(back.filter(readings), parameters.filter(readings), atol=1e-6)


def test_the_start_and_the_names_of_features_come_back():
    emissions = Gaussian([[0, 0], [5, 5]], [np.eye(2)] * 2, features=[("a", 1), np.int64(7)])
    back = through_json(Parameters([[0.5, 0.5], [0, 1]], emissions, start=[1, 0]))
    assert (back.start.tolist(), back.features) == ([1, 0], (("a", 1), 7))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ([], "needs 'transitions'"),
        ({"transitions": None, "emissions": None}, "needs 'transitions'"),
        ({"transitions": [[1]], "emissions": {"family": "os"}}, "one of .* not 'os'"),
        ({"transitions": [[1]], "emissions": {"family": "poisson"}}, "no values"),
        ({"transitions": [[1]], "emissions": {"family": "poisson", "rates": [1, 2]}}, "2 × 2"),
    ],
)
def test_what_is_no_model_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Parameters.from_dict(fields)


def assert_alike(ours, theirs, table):
    assert ours.log_likelihood(table) == pytest.approx(theirs.score(table))
    np.testing.assert_allclose(ours.smooth(table), theirs.predict_proba(table), atol=1e-6)


@pytest.mark.parametrize("kind", ["diag", "full", "tied"])
def test_gaussians_from_hmmlearn_and_back(kind):
    table = truth_of("gaussian, three features").sample(400, seed=0)
    theirs = hmm.GaussianHMM(2, kind, random_state=0).fit(table)
    ours = Parameters(theirs.transmat_, Gaussian(theirs.means_, theirs.covars_), theirs.startprob_)
    assert_alike(ours, theirs, table)
    back = hmm.GaussianHMM(2, "full", init_params="")
    back.startprob_, back.transmat_ = ours.start, ours.transitions
    back.means_, back.covars_ = ours.emissions.means, ours.emissions.covariances
    assert_alike(ours, back, table)
    assert back.fit(table).score(table) >= ours.log_likelihood(table) - 1e-3


@pytest.mark.parametrize(
    ("kind", "values", "family"),
    [(hmm.PoissonHMM, "lambdas_", Poisson), (hmm.CategoricalHMM, "emissionprob_", Categorical)],
)
def test_counts_and_symbols_from_hmmlearn(kind, values, family):
    table = truth_of("poisson").sample(400, seed=0).astype(int)[:, None]
    theirs = kind(2, random_state=0).fit(table)
    ours = Parameters(theirs.transmat_, family(getattr(theirs, values)), theirs.startprob_)
    assert_alike(ours, theirs, table)
