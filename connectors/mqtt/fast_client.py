"""A faster way through paho's client.

paho makes three system calls to read a message and one to acknowledge it, and builds several
objects that nobody here needs. That costs far more than learning from the message. So three of its
private methods are overridden. Should paho stop calling them, the client works as its own does.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import paho.mqtt
from paho.mqtt.client import MQTT_ERR_SUCCESS, Client, MQTTv5

_BLOCK_BYTES = 1 << 16
_TESTED = paho.mqtt.__version__.startswith("2.2.")
_REPEAT, _QOS_2, _QOS_1, _RETAINED = 8, 4, 2, 1


class FastClient(Client):
    _receive: Callable[..., None] | None = None

    def deliver_to(self, receive: Callable[[str, bytes, int, bool, bool], None]) -> None:
        """`receive` gets each message's topic, payload, packet id, `dup` and `retain`."""
        self._receive = receive if _TESTED else None
        self.on_message = lambda _client, _data, one: receive(
            one.topic, bytes(one.payload), one.mid, one.dup, one.retain
        )

    def reconnect(self) -> Any:
        self._block, self._block_size = BytesIO(), 0
        self._unsent, self._gathering = bytearray(), False
        return super().reconnect()

    def has_unread(self) -> bool:
        """Whether there are bytes that the socket no longer shows, here or within TLS."""
        pending = getattr(self.socket(), "pending", None)
        return self._block.tell() < self._block_size or bool(pending and pending())

    def has_unsent(self) -> bool:
        return bool(self._unsent) or self.want_write()

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """The packets that are made within leave together."""
        self._gathering = True
        try:
            yield
        finally:
            self._gathering = False
            self.send_gathered()

    def send_gathered(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: super()._sock_send(self._unsent[:_BLOCK_BYTES])]
        except BlockingIOError:
            pass
        except OSError:  # The next read finds that the connection is gone.
            self._unsent.clear()

    def _handle_publish(self) -> Any:
        """The usual message, at QoS 0 or 1 and with no properties. Others are left to paho."""
        if self._receive is None:
            return super()._handle_publish()
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        topic_end = 2 + (packet[0] << 8 | packet[1])
        start, modern = topic_end + (2 if flags & _QOS_1 else 0), self._protocol == MQTTv5
        if flags & _QOS_2 or len(packet) < start + modern or (modern and packet[start]):
            return super()._handle_publish()
        self._receive(
            packet[2:topic_end].decode(),
            bytes(packet[start + modern :]),
            int.from_bytes(packet[topic_end:start]),
            bool(flags & _REPEAT),
            bool(flags & _RETAINED),
        )
        return MQTT_ERR_SUCCESS

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._block.read(bufsize):
            return data
        block = super()._sock_recv(_BLOCK_BYTES)
        self._block, self._block_size = BytesIO(block), len(block)
        return self._block.read(bufsize)

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if not (self._gathering or self._unsent):
            return super()._sock_send(buf)
        self._unsent += buf
        return len(buf)
