"""The whole command on MQTT, against a bare paho loop that parses the same messages.

    python -m benchmarks.mqtt [MESSAGES]

Each side is a process, measured from start to exit, that reads a queue which mosquitto has kept for
it. The command also learns, and keeps a checkpoint.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

from examples.broker.mosquitto import Mosquitto
from examples.sensors import simulate

STREAMHMM = str(Path(sys.executable).with_name("streamhmm"))
TOPICS = 100

BARE_LOOP = """
import json, sys
import paho.mqtt.client as mqtt

port, left = map(int, sys.argv[1:3])

def on_message(client, data, message):
    global left
    json.loads(message.payload)
    if not (left := left - 1):
        client.disconnect()

client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "bare", clean_session=False)
client.on_message = on_message
client.on_subscribe = lambda *_: left or client.disconnect()
client.connect("127.0.0.1", port)
client.subscribe("pumps/+", 1)
client.loop_forever()
"""


def measure(command: list[str], folder: str) -> tuple[float, float]:
    """Seconds by the clock, and of the processor."""
    start, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode and "no usable reading" not in done.stderr:
        sys.exit(done.stderr)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before


def compare(count: int, version: str, settings: str = "") -> str:
    with Mosquitto(settings) as broker, tempfile.TemporaryDirectory() as folder:
        Path(folder, "mqtt.conf").write_text(f"version={version}")
        ours = [STREAMHMM, "run", broker.url("pumps/+"), "--no-follow", "--states", "2"]
        ours += ["--checkpoint", "state.db", "--mqtt-config", "mqtt.conf"]
        bare = [sys.executable, "-c", BARE_LOOP, str(broker.ports["open"])]
        for command in (ours, [*bare, "0"]):  # to leave a session
            measure(command, folder)
        messages = islice(simulate(TOPICS, regimes=2), count)
        broker.publish((f"pumps/{key.decode()}", value) for key, value in messages)
        (clock, cpu), (bare_clock, bare_cpu) = (
            measure(command, folder) for command in (ours, [*bare, str(count)])
        )
        shown = subprocess.check_output([STREAMHMM, "show", "state.db", "--json"], cwd=folder)
        assert json.loads(shown)["rows"] == count
    return (
        f"{count / clock:,.0f} messages a second against {count / bare_clock:,.0f}: "
        f"{bare_clock / clock:.2f}× by the clock, {bare_cpu / cpu:.2f}× by processor time"
    )


def main(count: int = 500_000) -> None:
    compare(10_000, "5")  # to compile
    print("MQTT 5:", compare(count, "5"), flush=True)
    print("3.1.1, no limit in flight:", compare(count, "3.1.1", "max_inflight_messages 32000"))
    print("3.1.1, 20 in flight:", compare(count // 25, "3.1.1"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
