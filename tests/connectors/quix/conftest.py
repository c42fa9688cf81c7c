import os
from importlib.util import find_spec

import pytest


@pytest.fixture(scope="package", autouse=True)
def quix():
    if find_spec("quixstreams") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the extra `quix` is not installed")
