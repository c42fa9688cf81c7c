"""What the examples in docstrings run with."""

import pytest

from streamhmm import Gaussian, Parameters


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace):
    """They may write files, and use the model in the example of `Parameters`."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        doctest_namespace["pump"] = Parameters([[0.9, 0.1], [0.3, 0.7]], Gaussian([0, 5], [1, 1]))
