"""Writes format_2.zip: a checkpoint and a Quix partition's state, in the middle of a stream.

    python -m tests.connectors.format_2

Run it only while these formats are unreleased. A later format gets an archive of its own.
"""

import json
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

from streamhmm.connectors import Daemon, Settings
from streamhmm.connectors.daemon import checkpointer
from streamhmm.connectors.quix.keyed_readings import KeyedReading
from tests.connectors.quix.stores import partition_models
from tests.connectors.running import named_model, two_states

PATH = Path(__file__).with_suffix(".zip")
#: Key, second and flow. The archive has the state after the first `STORED`: "gone" is then silent.
ROWS = [
    (key, 1_700_000_000 + second, flow)
    for second, flow in enumerate(two_states(600).tolist())
    for key in ("north", "south", "gone")
    if key != "gone" or second < 200
]
STORED = 800
LINES = ["sensor,time,flow\n", *("{},{},{}\n".format(*row) for row in ROWS)]
READINGS = [
    KeyedReading(key, {"flow": flow}, second * 10**9, True, 0, offset)
    for offset, (key, second, flow) in enumerate(ROWS)
]
OPTIONS = {"stays": "stays.csv", "events": "events.jsonl", "forget_after": 200}


def write(archive):
    model = str(named_model("pump.hmm"))
    settings = Settings("in.csv", key="sensor", checkpoint="state.db", model=model, **OPTIONS)
    # The first run leaves snapshots, and the second leaves its readings in the log.
    for rows, seconds in (STORED - 100, 60.0), (STORED, 0.0):
        Path("in.csv").write_text("".join(LINES[: rows + 1]))
        with patch.object(checkpointer, "_LAST_SECONDS", seconds):
            Daemon(settings).run()
    for name in "state.db", "stays.csv", "events.jsonl":
        archive.write(name)

    models = partition_models(store := {}, model=model, **OPTIONS)
    for first in range(0, STORED, 50):
        list(models.track_and_forget(0, READINGS[first : first + 50]))
    archive.writestr("quix.json", json.dumps({name: data.hex() for name, data in store.items()}))


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(PATH, "w", zipfile.ZIP_DEFLATED) as made,
        chdir(scratch),
    ):
        write(made)
