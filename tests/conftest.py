import os
from pathlib import Path

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share the broker go to one worker, since some of them stop it."""
    for item in items:
        needs = set(getattr(item, "fixturenames", ()))
        if "broker" in needs:
            item.add_marker(pytest.mark.xdist_group("broker"))
        if needs & {"tools", "mqtt_tools", "public_data"}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public sensor data, which is not part of the project."""
    folder = os.environ.get("STREAMHMM_DATA")
    if not folder:
        pytest.skip("STREAMHMM_DATA does not name the folder of public data")
    return Path(folder)
