"""Writes format_1.zip: what the first release stores in the middle of a file and of a topic.

    python -m tests.connectors.format_1 PATH/TO/THE/FIRST/RELEASE/bin/streamhmm

Every later version must go on from there. A later format gets an archive of its own.
"""

import base64
import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from examples.broker import Broker
from tests.connectors.kafka.support import Output, send, wait_until
from tests.connectors.running import table, two_states

PATH = Path(__file__).with_suffix(".zip")
TOPIC = "format-1"
#: The archive holds the state after the first `STORED` of these rows, and of these messages.
STORED = 1800
LINES = table(2400, keys=("north", "south"))
MESSAGES = [
    (key, b'{"flow": %r}' % flow)
    for flow in two_states(1200).tolist()
    for key in (b"north", None)  # The Quix engine regroups those with no key.
]
GROUP = f"streamhmm-quix-{TOPIC}"
CHANGELOGS = [f"changelog__{GROUP}--{name}--default" for name in (TOPIC, f"repartition.{TOPIC}")]


def write(command, broker, folder, archive):
    def run(*arguments):
        subprocess.run([command, "run", *arguments, "--states=2"], cwd=folder, check=True)

    (folder / "in.csv").write_text("".join(LINES[: STORED + 1]))
    run("in.csv", "--checkpoint=file.db", "--output=out.csv")
    broker.create_topic(TOPIC)
    broker.create_topic("regimes")
    send(broker, TOPIC, MESSAGES[:STORED])
    run(broker.url(TOPIC), "--no-follow", "--checkpoint=topic.db")
    for name in "file.db", "out.csv", "topic.db":
        archive.write(folder / name, name)

    options = ["--engine=quix", "--states=2", "--output", broker.url("regimes")]
    with (
        subprocess.Popen([command, "run", broker.url(TOPIC), *options], cwd=folder) as worker,
        Output(broker, "regimes") as written,
    ):
        wait_until(lambda: written.count() == STORED)
        worker.terminate()
    for name in CHANGELOGS:
        with Output(broker, name) as changelog:
            changelog.read_to_end()
        latest = {message.key: message for message in changelog.messages}.values()
        kept = [(message.key, message.value, message.headers) for message in latest]
        archive.writestr(name, json.dumps(kept, default=lambda raw: base64.b64encode(raw).decode()))


if __name__ == "__main__":
    with (
        Broker() as local,
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(PATH, "w", zipfile.ZIP_DEFLATED) as made,
    ):
        write(sys.argv[1], local, Path(scratch), made)
