"""A service's user often has no folder to write caches to."""

import os

import pytest

from streamhmm.compiled import jit
from streamhmm.connectors.cli.terminal import announce_compiling
from tests.connectors.running import append, finish, started, table


def test_compiling_says_whether_it_will_be_kept(capsys, monkeypatch):
    monkeypatch.setattr(jit, "on_first_compile", lambda announce: announce(True))
    announce_compiling()
    assert capsys.readouterr().err.startswith("note: compiling")
    monkeypatch.setattr(jit, "on_first_compile", lambda announce: announce(False))
    announce_compiling()
    assert capsys.readouterr().err.startswith("warning: compiling at every start; set NUMBA_CACHE")


@pytest.mark.slow
def test_a_report_adds_no_stray_lines(tmp_path):
    source, page = append(tmp_path / "in.csv", table(200)), tmp_path / "report.html"
    environment = {**os.environ, "MPLCONFIGDIR": str(source / "unwritable")}
    with started("run", source, "--report", page, env=environment) as process:
        outcome = finish(process)
    assert (outcome.status, page.exists()) == (0, True)
    assert all(line.startswith("note: ") for line in outcome.err.splitlines())
