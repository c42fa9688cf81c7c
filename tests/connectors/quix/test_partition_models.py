import orjson
import pytest

from streamhmm import Fleet
from streamhmm.connectors import RunError
from streamhmm.connectors.decode.messages.decoder import Messages
from streamhmm.connectors.quix.keyed_readings import KeyedReading
from streamhmm.connectors.sinks.records import records
from tests.connectors.decode.test_topics import FIRST_RELEASE
from tests.connectors.quix.stores import partition_models
from tests.connectors.running import two_states

#: As the first release stored them.
OPTIONS = dict.fromkeys(["states", "emissions", "half_life", "max_gap"])
OPTIONS |= {"refine": True, "columns": [], "key": []}


def decode(store, offset, message):
    return partition_models(store).decode(
        Messages(0, [offset], [1], [b"gw"], [orjson.dumps(message)])
    )


def test_a_group_of_the_first_release_keeps_its_keys_and_features():
    kept = FIRST_RELEASE["topics"]["a device in the body"]
    store = {"|options": orjson.dumps(OPTIONS), "|decoder": orjson.dumps(kept["state"])}
    [reading], *_ = decode(store, 4, kept["next"][0])
    assert (reading.key, reading.values) == ("gw", kept["values"][0])


def test_messages_that_are_held_back_move_with_their_partition():
    store = {}
    assert decode(store, 0, {"metric": "t", "value": 1.5})[0] == []
    readings, rows, messages = decode(store, 1, {"metric": "h", "value": 2.5})
    assert [reading.key for reading in readings] == ["gw,metric=t", "gw,metric=h"]
    assert (rows, messages.offsets) == (2, (0, 1))


@pytest.mark.parametrize("options", [{}, {"frozen": True}, {"changes_only": True}])
def test_records_do_not_depend_on_how_many_messages_come_at_once(options, tmp_path):
    def run(size):
        models, found = partition_models({}, model=path, **options), []
        for first in range(0, len(rows), size):
            columns = zip(*rows[first : first + size], strict=True)
            taken, placed = models.records(Messages(0, *columns))
            found += [(taken.offsets[index], record) for index, record in placed]
        return found

    fleet, flows = Fleet(), two_states(300).tolist()
    fleet.learn_many(["known"] * 300, {"flow": flows})
    fleet["known"].name_states({0: "idle", 1: "running"})
    fleet.save(path := tmp_path / "fleet")
    rows = [
        (n, n, b"new" if n % 3 else b"known", b"{" if n == 70 else orjson.dumps({"flow": flow}))
        for n, flow in enumerate(flows)
    ]
    assert (singly := run(1)) == run(100)
    assert all(offset == record["offset"] for offset, record in singly)
    assert {"idle", "running"} <= {record.get("state_name") for _, record in singly}


def test_a_frozen_fleet_judges_only_its_own_keys_and_stays_the_same(tmp_path):
    fleet, flows = Fleet(), two_states(300)
    fleet.learn_many(["known"] * 300, {"flow": flows})
    fleet["known"].name_states({1: "running"})
    fleet.save(path := tmp_path / "fleet")
    readings = [KeyedReading(key, {"flow": 10.0}, None, False, 0, 0) for key in ("known", "new")]
    store, skipped = {}, []
    for _ in range(2):
        models = partition_models(store, skipped.append, model=path, frozen=True)
        results, _ = models.track_all(0, readings)
        assert [(r["key"], r["state_name"]) for r in records(results)] == [("known", "running")]
    assert [text.endswith("no model for the key 'new'") for text in skipped] == [True, True]
    fleet.learn_one("known", {"flow": 0.0})
    fleet.save(path)
    for options in {}, {"model": path, "frozen": True}:
        with pytest.raises(RunError, match="--frozen contradicts"):
            partition_models(store, **options).track_all(0, readings)


def test_keys_that_the_fleet_lacks_get_one_warning(tmp_path):
    fleet, told = Fleet(), []
    fleet.learn_many(["known"] * 300, {"flow": two_states(300)})
    fleet.save(path := tmp_path / "fleet")
    models = partition_models({}, model=path)
    models._notify = lambda _, sentence: told.append(sentence)
    keys = "known", "new", "newer"
    models.track_all(0, [KeyedReading(key, {"flow": 10.0}, None, False, 0, 0) for key in keys])
    assert ["no model for the key 'new'" in sentence for sentence in told] == [True]
