from types import SimpleNamespace
from unittest.mock import MagicMock

import orjson

from streamhmm.connectors import Settings
from streamhmm.connectors.decode.messages.decoder import Messages
from streamhmm.connectors.quix.partition_models import PartitionModels
from tests.connectors.decode.test_topics import FIRST_RELEASE

#: As the first release stored them.
OPTIONS = dict.fromkeys(["states", "emissions", "half_life", "max_gap"])
OPTIONS |= {"refine": True, "columns": [], "key": []}


def decode(store, offset, message):
    """By a new worker, which has only `store`."""
    models = PartitionModels(MagicMock(), Settings("-"), "step", lambda *_: None, print)
    get, put = store.get, store.__setitem__
    models.state = lambda *_: SimpleNamespace(get=get, get_bytes=get, set=put, set_bytes=put)
    return models.decode(Messages(0, [offset], [1], [b"gw"], [orjson.dumps(message)]))


def test_a_group_of_the_first_release_keeps_its_keys_and_features():
    kept = FIRST_RELEASE["topics"]["a device in the body"]
    store = {"options": OPTIONS, b"decoder": orjson.dumps(kept["state"])}
    [reading], *_ = decode(store, 4, kept["next"][0])
    assert (reading.key, reading.values) == ("gw", kept["values"][0])


def test_messages_that_are_held_back_move_with_their_partition():
    store = {}
    assert decode(store, 0, {"metric": "t", "value": 1.5})[0] == []
    readings, rows, messages = decode(store, 1, {"metric": "h", "value": 2.5})
    assert [reading.key for reading in readings] == ["gw,metric=t", "gw,metric=h"]
    assert (rows, messages.offsets) == (2, (0, 1))
