"""A real mosquitto, and ways to read from it."""

import os
import uuid
from contextlib import closing, contextmanager

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from examples.broker.mosquitto import MISSING, PROGRAM, Mosquitto
from streamhmm.connectors.core.source import SourceOptions
from tests.connectors.kafka.support import Reading, wait_until


@pytest.fixture(scope="session")
def mqtt_tools():
    if PROGRAM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(MISSING)


@pytest.fixture(scope="session")
def mosquitto(mqtt_tools):
    with Mosquitto() as broker:
        yield broker


@pytest.fixture
def prefix():
    """The first level of topics that no other test uses."""
    return uuid.uuid4().hex[:8]


@contextmanager
def subscribed(url, position=None, **options):
    """A source that the broker already sends to."""
    options["resumable"] = "checkpoint" in options
    with closing(Reading(url, position, SourceOptions(**options))) as reading:
        reading.until(lambda: True)
        yield reading


@contextmanager
def listening(broker, topic):
    """A function that waits for so many messages, and gives their topics and payloads."""
    client, heard, ready = Client(CallbackAPIVersion.VERSION2), [], []
    client.on_message = lambda _client, _data, one: heard.append((one.topic, one.payload))
    client.on_subscribe = lambda *_: ready.append(True)
    client.connect("127.0.0.1", broker.ports["open"])
    client.subscribe(topic, 1)
    wait_until(lambda: client.loop(0.1) or ready, pause=0)

    def wait(count):
        wait_until(lambda: client.loop(0.1) or len(heard) >= count, pause=0)
        return heard

    try:
        yield wait
    finally:
        client.disconnect()
