"""A paho client that fails fast at the start, and afterwards outlasts any outage.

paho's own thread keeps the cause of a failure to itself, and cannot be stopped while messages
wait. So this module drives the client from a thread of its own.
"""

import logging
import re
import selectors
import socket
import ssl
import threading
import time
from contextlib import suppress
from hashlib import blake2b
from typing import Any

from paho.mqtt.client import MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..core.errors import RunError
from ..core.source import Notify
from ..login.tls import certificate_fault
from .address import Address
from .client_settings import ClientSettings
from .fast_client import FastClient

CONNECT_SECONDS = 6.0
#: How many unacknowledged messages an MQTT 5 broker is asked to send. Under half of all packet
#: ids, so that none is used again between two checkpoints.
WINDOW = 32_000
_KEEPALIVE_SECONDS = 60
#: How long the broker keeps the session of a run that has no checkpoint, to bridge an outage.
_BRIEF_SESSION_SECONDS = 600
_PAUSES = (0.1, 5.0)
#: A shorter gap is an ordinary reconnection, and not worth a warning.
_OUTAGE_SECONDS = 2.0
#: This many connections in a row, each dropped within as many seconds, are a sign of a rival.
_BRIEF_CONNECTIONS, _BRIEF_SECONDS = 4, 7.0
_READS_AT_ONCE = 256
_BAD_LOGIN, _BANNED, _BAD_ID = (134, 135, 140), 138, 133


def client_id(*parts: object) -> str:
    """The same for the same `parts`, in the 23 letters and digits that every broker takes."""
    return "streamhmm" + blake2b(repr(parts).encode(), digest_size=7).hexdigest()


class Connection:
    """A base for the source's and the sink's. `changed` guards the client and all shared fields.

    With `lasting`, the broker keeps the session when the run has ended.
    """

    def __init__(self, address: Address, settings: ClientSettings, notify: Notify) -> None:
        self.address, self.settings, self._notify = address, settings, notify
        self.changed = threading.Condition()
        self.connected = False
        #: Counts the connections. A packet id means something only within one.
        self.epoch = 0
        #: What the broker said of itself, under MQTT 5.
        self.limits: Any = None
        #: What ends the run.
        self.failure: RunError | None = None
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None
        self._refusal: Any = None
        self._cause, self._since, self._away, self._brief = "", time.monotonic(), False, 0
        self._packets = 0

    def open(self, identifier: str, lasting: bool) -> None:
        self._id, self._lasting = identifier, lasting
        causes = []
        for version in self.settings.versions:
            self.client, self._modern = self._new_client(version), version == "5"
            if (cause := self._connect()) is None:
                self._thread = threading.Thread(
                    target=self._run, name="streamhmm-mqtt", daemon=True
                )
                return self._thread.start()
            causes.append(cause)
            if self._refusal is not None and self._refusal.value in (*_BAD_LOGIN, _BANNED):
                break
        raise RunError(causes[-1])

    def check(self) -> None:
        """Raise a failure, or report an outage and its end. Call it while waiting."""
        if self.failure is not None:
            raise self.failure
        broker = self.address.broker
        if self._brief >= _BRIEF_CONNECTIONS:
            self._brief = -100
            self._notify(
                "warning",
                f"{broker} keeps closing the connection; another client may have the same id, "
                f"{self._id!r}, or the broker may refuse a topic",
            )
        if self.connected and self._away:
            self._away = False
            self._notify("note", f"{broker} is back")
        elif (
            not (self.connected or self._away) and time.monotonic() - self._since > _OUTAGE_SECONDS
        ):
            self._away = True
            self._notify("warning", f"lost {broker}{self._cause}; retrying until it is back")

    def close(self) -> None:
        self._closed.set()
        if self._thread is not None:
            self._thread.join(1.0)
        with self.changed:
            if self.connected:
                ending = Properties(PacketTypes.DISCONNECT)
                ending.SessionExpiryInterval = 0
                self.client.disconnect(None, ending if self._modern and not self._lasting else None)
                self.connected = False

    def prepare(self, client: FastClient) -> None:
        """Give a new client its callbacks. They run with `changed` held."""

    def begin(self, session_present: bool) -> None:
        """The broker has let the client in."""

    def turn(self) -> bool:
        """Send what is due. Returns whether there is room to read more."""
        return True

    def _new_client(self, version: str) -> FastClient:
        client = FastClient(
            CallbackAPIVersion.VERSION2,
            self._id,
            clean_session=None if version == "5" else not self._lasting,
            protocol=MQTTv5 if version == "5" else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = CONNECT_SECONDS / 2
        client.username_pw_set(self.settings.user, self.settings.password)
        if self.settings.tls:
            client.tls_set_context(self.settings.tls.context())
        client.on_connect = self._on_connect
        self.prepare(client)
        return client

    def _connect(self) -> str | None:
        """Why it failed, or None."""
        client, address, options = self.client, self.address, {}
        if self._modern:
            wishes = Properties(PacketTypes.CONNECT)
            wishes.ReceiveMaximum = WINDOW
            wishes.SessionExpiryInterval = (
                self.settings.session_expiry if self._lasting else _BRIEF_SESSION_SECONDS
            )
            options = {"properties": wishes, "clean_start": not (self._lasting or self.epoch)}
        self._refusal, deadline = None, time.monotonic() + CONNECT_SECONDS
        # An error in reading shows only in paho's log.
        log = client.logger = _LastError()
        try:
            client.connect(address.host, address.port, _KEEPALIVE_SECONDS, **options)  # type: ignore[arg-type]
            while not self.connected and time.monotonic() < deadline and self._step():
                pass
        except (OSError, ValueError, KeyError) as error:
            log.error_seen = error
        client.logger = None
        if self.connected:
            return None
        if (sock := client.socket()) is not None:
            sock.close()
        return self._explain(log.error_seen)

    def _on_connect(self, _client: Any, _data: Any, flags: Any, reason: Any, limits: Any) -> None:
        if reason.is_failure:
            self._refusal = reason
            return
        self.connected, self.limits, self._since = True, limits, time.monotonic()
        self.epoch += 1
        sock: Any = self.client.socket()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.begin(flags.session_present)

    def _run(self) -> None:
        pause = _PAUSES[0]
        while not self._closed.is_set():
            if self.connected and self._step():
                continue
            if not self._cause:
                brief = time.monotonic() - self._since < _BRIEF_SECONDS
                self._brief, pause = (self._brief + 1, pause) if brief else (0, _PAUSES[0])
                self._since = time.monotonic()
            with self.changed:
                self.connected = False
            if not self._closed.wait(pause):
                cause = self._connect()
                self._cause = f" ({cause.partition(';')[0]})" if cause else ""
            pause = min(2 * pause, _PAUSES[1])

    def _step(self) -> bool:
        """Wait a moment for the socket, and serve it. Returns whether it is still open."""
        client = self.client
        with self.changed:
            room = not self.connected or self.turn()
            sock: Any = client.socket()
            wanted = selectors.EVENT_READ * room | selectors.EVENT_WRITE * client.has_unsent()
        if sock is None:
            return False
        if room and client.has_unread():
            time.sleep(0)  # A lock is not fair, so let whoever waits for it in.
        else:
            _wait(sock, wanted)
        with self.changed:
            try:
                for _ in range(_READS_AT_ONCE * room):
                    packets = self._packets
                    if client.loop_read() or packets == self._packets:
                        break
                client.send_gathered()
                alive = not (client.loop_write() or client.loop_misc())
            except Exception:  # paho has many ways to fail on bytes that are not MQTT
                alive = False
            self.connected &= alive
            self.changed.notify_all()
        return alive

    def _explain(self, error: Exception | None) -> str:
        broker, user, refusal = self.address.broker, self.settings.user, self._refusal
        if refusal is not None and refusal.value in _BAD_LOGIN:
            if user is None:
                return f"{broker} wants a login; give a user and a password in --mqtt-config"
            return f"{broker} refused the login of {user!r}; check the password in --mqtt-config"
        if refusal is not None:
            hint = "; set client_id in --mqtt-config" * (refusal.value == _BAD_ID)
            return f"{broker} refused the connection ({refusal}){hint}"
        if isinstance(error, ssl.SSLError) and (fault := certificate_fault(error, broker)):
            return f"{fault}; see authority and certificate in --mqtt-config"
        if isinstance(error, socket.gaierror | ConnectionRefusedError | UnicodeError) or re.search(
            "unreachable|No route", str(error)
        ):
            return f"{broker} cannot be reached; check the host and the port"
        if self.address.tls:
            return (
                f"the TLS connection to {broker} failed; it may want a client certificate, "
                "or this port may be for mqtt://"
            )
        return f"{broker} did not answer; check the port, any firewall, and if it wants mqtts://"


class _LastError(logging.Logger):
    """Keeps the exception that paho last logged, and passes nothing on."""

    def __init__(self) -> None:
        super().__init__("paho")
        self.error_seen: Exception | None = None

    def handle(self, record: logging.LogRecord) -> None:
        errors = (one for one in record.args or () if isinstance(one, OSError))
        self.error_seen = next(errors, self.error_seen)


def _wait(sock: socket.socket, events: int) -> None:
    if not events:
        return time.sleep(0.05)
    with selectors.DefaultSelector() as selector, suppress(OSError, ValueError):
        selector.register(sock, events)
        selector.select(0.1)
