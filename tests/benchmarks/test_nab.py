import numpy as np
import pytest

from benchmarks import nab

SERIES = nab.Series("made up", np.zeros(1000), [(300, 399), (800, 899)])


def sigmoid(y):
    return 2 / (1 + np.exp(5 * y)) - 1


@pytest.mark.parametrize(
    ("alarms", "total"),
    [
        ([], -2),
        ([10, 300, 350, 800], 2),
        ([200, 350], -0.11 + sigmoid(-0.5) / sigmoid(-1) - 1),
        ([410, 750, 800], 0.11 * sigmoid(11 / 99) - 0.11),
    ],
)
def test_alarms_earn_what_the_standard_profile_says(alarms, total):
    scores = np.zeros(1000)
    scores[alarms] = 1
    assert nab.judge([SERIES], [scores], 0.5).score == pytest.approx(100 * (total + 2) / 4)


def test_the_best_threshold_beats_every_other():
    scores = [np.random.default_rng(0).random(1000).round(3)]
    every = [nab.judge([SERIES], scores, level).score for level in np.unique(scores)]
    assert nab.judge([SERIES], scores).score == pytest.approx(max(every))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_default_model_reaches_the_target(public_data):
    corpus = nab.load(public_data / "nab")
    scores = [nab.hmm(series) for series in corpus]
    best = nab.judge(corpus, scores).score
    assert best >= 65
    assert nab.judge(corpus, scores, nab.ALERT).score >= best - 5
    assert nab.judge(corpus, [nab.hmm_with_times(series) for series in corpus]).score >= 76
