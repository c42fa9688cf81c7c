import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from matplotlib import image
from numpy.testing import assert_allclose

from benchmarks import paper, paper_plots
from benchmarks.chains import PAPER
from benchmarks.paper_methods import Trial


@pytest.fixture(scope="module")
def findings():
    return paper.experiment(runs=6, sizes=(1_000, 20_000), traced_size=20_000)


@pytest.mark.slow
def test_a_quick_run_shows_the_main_effects(findings):
    error = {cell: np.median(errors) for cell, errors in findings.errors.items()}
    assert error[1, 20_000] > 10 * error[2, 20_000]
    assert error[4, 20_000] < error[2, 20_000] < 0.01
    assert error[8, 20_000] < 0.01
    assert -1.4 < paper.slope(findings, 2) < -0.6
    assert np.mean(findings.traces[4, 5]) < np.mean(findings.traces[6, 5]) / 5
    assert np.mean(findings.perturbed[0.3, 20_000]) > 5 * np.mean(findings.perturbed[0, 20_000])


@pytest.mark.slow
def test_tables_and_plots(findings, tmp_path):
    assert "| method | 1,000 | 20,000 |" in paper.tables(findings)
    paper_plots.draw(findings, tmp_path)
    assert [image.imread(path).std() > 0.01 for path in tmp_path.glob("*.png")] == [True] * 3


@pytest.mark.parametrize("method", [1, 6])
def test_its_baum_welch_takes_the_steps_that_hmmlearn_takes(method):
    trial = Trial(PAPER.sample(10_000, seed=0), np.random.default_rng(0))
    start = trial.start(method)
    *_, (fit, _) = trial.baum_welch(start, [5, 20])
    rival = GaussianHMM(4, n_iter=20, tol=-np.inf, init_params="", implementation="scaling")
    rival.startprob_, rival.transmat_ = np.full(4, 0.25), np.array(start.parameters.transitions)
    rival.means_ = np.array(start.parameters.emissions.means)
    rival.covars_ = np.array(start.parameters.emissions.covariances[:, 0])
    rival.fit(trial.readings[:, None])
    assert_allclose(fit.transitions, rival.transmat_, atol=0.005)
    assert_allclose(fit.emissions.means, rival.means_, atol=0.05)
