"""A real, throwaway mosquitto on 127.0.0.1, for the demo, the tests and the benchmarks."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from . import DIE_WITH_PARENT, START_SECONDS, BrokerError, free_ports

# Debian puts it where an ordinary user's PATH does not look.
PROGRAM = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
MISSING = "a local MQTT broker needs mosquitto, as from `apt install mosquitto`"


class Mosquitto:
    """One broker, running inside a `with` block. It keeps its sessions over a restart.

    `settings` are further lines of `mosquitto.conf`. `listeners` are further ports, by any name,
    each with its own lines.
    """

    def __init__(self, settings: str = "", **listeners: str) -> None:
        self._settings, self._listeners = settings, {"open": "allow_anonymous true", **listeners}
        self.ports = dict(zip(self._listeners, free_ports(len(self._listeners)), strict=True))
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        if PROGRAM is None:
            raise BrokerError(MISSING)
        self.folder = Path(tempfile.mkdtemp(prefix="streamhmm-mosquitto-"))
        lines = [
            f"per_listener_settings {'true' if len(self.ports) > 1 else 'false'}",
            "log_type error\nlog_type subscribe",
            f"user {getpass.getuser()}",
            f"persistence true\npersistence_location {self.folder}/",
            f"max_queued_messages 1000000\n{self._settings}",
            *(f"listener {self.ports[n]} 127.0.0.1\n{own}" for n, own in self._listeners.items()),
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

    def url(self, topic: str, listener: str = "open", scheme: str = "mqtt") -> str:
        return f"{scheme}://127.0.0.1:{self.ports[listener]}/{topic}"

    def has_subscriber(self, topic_filter: str) -> bool:
        return f" {topic_filter}\n" in (self.folder / "broker.log").read_text()

    def start(self) -> None:
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            command = [*DIE_WITH_PARENT, str(PROGRAM), "-c", str(self.folder / "mosquitto.conf")]
            self._process = subprocess.Popen(command, stderr=output, start_new_session=True)
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                for port in self.ports.values():
                    socket.create_connection(("127.0.0.1", port), 1).close()
                return
            except OSError:
                time.sleep(0.02)
        raise BrokerError(f"mosquitto did not start:\n{log.read_text()[-2000:]}")

    def stop(self) -> None:
        """Shut the broker down, and keep its sessions for `start`."""
        if self._process is not None:
            self._process.terminate()
            self._process.wait(START_SECONDS)

    def publish(
        self, messages: Iterable[tuple[str, bytes]], qos: int = 1, retain: bool = False
    ) -> None:
        """Send each topic's payload, and return when the broker has them all."""
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.max_inflight_messages = 0
        client.connect("127.0.0.1", self.ports["open"], keepalive=0)
        sent: deque = deque()

        def wait(most_left: int) -> None:
            while len(sent) > most_left:
                if sent[0].is_published():
                    sent.popleft()
                elif client.loop():
                    raise BrokerError("mosquitto went away")

        for topic, payload in messages:
            sent.append(client.publish(topic, payload, qos, retain))
            wait(500 if qos < 2 else 0)
        sent.append(client.publish("examples/end", qos=1))
        wait(0)
        client.disconnect()
