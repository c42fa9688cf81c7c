"""The summaries say no more than the standard errors support."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from streamhmm import HMM, Gaussian, Parameters
from streamhmm.connectors.sinks.views.figures import Figures

from ..running import append, table

TRUTH = Parameters([[0.95, 0.05], [0.1, 0.9]], Gaussian([1000, 1300], [100**2, 80**2]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sensor(size):
    return append("sensor.csv", ["flow\n", *(f"{x:.3f}\n" for x in TRUTH.sample(size, 0))])


def unit(text):
    """Of the last digit that counts."""
    number = Decimal(text)
    return 10.0 ** (number if "." in text else number.normalize()).as_tuple().exponent


@pytest.mark.parametrize("size", [400, 40_000])
def test_each_figure_ends_about_where_its_error_begins(command, size):
    options = "--states=2", "--emissions=gaussian", "--save=model"
    rows = [line.split() for line in command("run", sensor(size), *options).out.splitlines()]
    fit = HMM.load("model").parameters
    errors, spreads = fit.standard_errors, fit.emissions.covariances.ravel() ** 0.5
    for j in 0, 1:
        (_, level, spread, share, _, stay, _), (_, *steps) = (r for r in rows if r[:1] == [str(j)])
        for text, value, error in (
            (level, fit.emissions.means[j, 0], errors.means[j, 0]),
            (spread, spreads[j], errors.covariances[j, 0, 0] / (2 * spreads[j])),
            (share.rstrip("%"), 100 * fit.stationary[j], 100 * errors.stationary[j]),
            (stay, fit.expected_stay[j], errors.expected_stay[j]),
            *zip(steps, fit.transitions[j], errors.transitions[j], strict=True),
        ):
            assert unit(text) > error / 10, text
            assert abs(float(text) - value) < 2 * error, text


def test_the_report_has_the_summarys_digits(command):
    out = command("run", sensor(400), "--states=2", "--report=page.html").out
    page = Path("page.html").read_text()
    rows = re.findall(r"^ +\d +(\d+) +(\d+) +(\d+%)", out, re.MULTILINE)
    assert len(rows) == 2
    for level, spread, share in rows:
        assert f"<td>{share}</td>" in page
        assert f"<td>{int(level):,} ± {spread}</td>" in page


def test_json_has_the_errors_of_a_few_keys_but_not_of_a_fleet(command):
    (model,) = command("run", sensor(400), "--json", "--save=model").summary["models"]
    for name, errors in vars(HMM.load("model").parameters.standard_errors).items():
        np.testing.assert_allclose(model["standard_errors"][name], errors, rtol=0.05)
    fleet = append("fleet.csv", table(2100, keys=[f"pump{number}" for number in range(21)]))
    models = command("run", fleet, "--key=sensor", "--json").summary["models"]
    assert [(bool(m["transitions"]), m["standard_errors"]) for m in models] == [(True, None)] * 21


def shares(command, high, size, *options):
    """As printed, for a sensor that is high in one stay of so many readings."""
    levels = 1000 + 3000 * (np.roll(np.arange(size), size // 3) < high)
    values = levels + np.random.default_rng(0).normal(0, 80, size)
    source = append(f"{high}.csv", ["flow\n", *(f"{x:.3f}\n" for x in values)])
    return re.findall(r" ([\d.]+%) +\d+ ", command("run", source, *options).out)


def test_a_frozen_models_shares_are_counts_and_keep_their_digits(command):
    shares(command, 200, 400, "--states=2", "--save=model")
    assert shares(command, 28, 1000, "--model=model", "--frozen") == ["97.2%", "2.8%"]
    assert shares(command, 456, 1000, "--model=model", "--frozen") == ["54.4%", "45.6%"]


@pytest.mark.parametrize("error", [0.001, 0.05, 0.3, np.inf])
def test_a_small_share_is_never_shown_as_none(command, monkeypatch, error):
    monkeypatch.setattr(
        Figures, "_error", lambda _, name, *at: error if name == "stationary" else 0
    )
    assert shares(command, 24, 4000, "--states=2") == ["99.4%", "0.6%"]
