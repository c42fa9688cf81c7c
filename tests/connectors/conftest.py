import pytest

from .kafka.fixtures import broker, certificates, new_topic, start, tools, topic  # noqa: F401
from .mqtt.fixtures import mosquitto, mqtt_tools, prefix  # noqa: F401
from .reading import read_path
from .running import command  # noqa: F401


@pytest.fixture
def read(tmp_path):
    """Writes text or bytes to a file whose name says nothing of its format, and reads it."""

    def read(content, **options):
        path = tmp_path / "readings"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, **options)

    return read
