import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public sensor data, which is not part of the project."""
    folder = os.environ.get("STREAMHMM_DATA")
    if not folder:
        pytest.skip("STREAMHMM_DATA does not name the folder of public data")
    return Path(folder)
