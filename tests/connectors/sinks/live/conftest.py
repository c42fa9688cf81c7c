import threading
from contextlib import closing

import pytest

from streamhmm.connectors.core.status import Status
from streamhmm.connectors.sinks.live.sink import LiveSink
from streamhmm.connectors.sinks.roster import Roster


class Models(dict):
    lock, model_of = threading.Lock(), dict.get


@pytest.fixture
def models():
    return Models()


@pytest.fixture
def live(models):
    said = []
    address, source = ("127.0.0.1", 0), "mqtt://me:secret@broker/plant"
    sink = LiveSink(address, source, Status(), Roster(), models, lambda *one: said.append(one))
    with closing(sink):
        yield sink
    assert not said
