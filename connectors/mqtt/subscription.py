"""The messages of some filters, in deliveries that are acknowledged on request."""

import time
from typing import Any

from paho.mqtt.subscribeoptions import SubscribeOptions

from ..core.errors import RunError
from ..core.source import Notify
from .address import Address
from .client_settings import ClientSettings
from .connection import CONNECT_SECONDS, WINDOW, Connection
from .fast_client import FastClient
from .ledger import Ledger, Message

#: Past this, the socket is left unread and the broker has to queue.
_MOST_MESSAGES, _MOST_BYTES = 100_000, 64 << 20
#: A delivery ends at a lull this long, or when it has been gathered for the longer time.
_LULL_SECONDS, _GATHER_SECONDS = 0.01, 0.1
#: After this long a silence, the broker may be waiting for acknowledgements.
_STALL_SECONDS = 0.25
#: Nobody subscribes to it. The answer to unsubscribing shows that earlier packets have arrived.
_RECEIPT = "streamhmm/receipt"


class Subscription(Connection):
    def __init__(self, address: Address, settings: ClientSettings, notify: Notify) -> None:
        super().__init__(address, settings, notify)
        self._filters = address.filters()
        self.ledger = Ledger()
        #: By connection.
        self._inbox: dict[int, list[Message]] = {}
        self.unread = self._bytes = 0
        self._last_message = time.monotonic()
        self._subscribed = self._resumed = False
        self._warnings: list[str] = []
        #: By the packet id of a receipt that is on its way, the delivery that it confirms.
        self._receipts: dict[int, int] = {}
        self._confirmed = 0
        #: The most messages that the broker has left unacknowledged, and the number at which it
        #: last fell silent. While the two agree, that is its limit.
        self._most_waiting = self._stalled_at = 0

    def start(self, identifier: str, lasting: bool, state: Any) -> None:
        """Connect and subscribe. `state` is the ledger's, from an earlier run."""
        self.ledger, self._resumed = Ledger(state), state is not None
        self.open(identifier, lasting)
        with self.changed:
            if not self.changed.wait_for(self._has_answer, CONNECT_SECONDS):
                raise RunError(f"{self.address.broker} did not answer the subscription")
        self.check()

    def poll(self) -> list[Message] | None:
        """The next delivery's new messages, which the ledger takes as learned. Or None."""
        self.check()
        while self._warnings:
            self._notify("warning", self._warnings.pop(0))
        deadline = time.monotonic() + _GATHER_SECONDS
        with self.changed:
            self.changed.wait_for(lambda: self._inbox, _GATHER_SECONDS)
        count = 0
        while count < (count := self.unread) and time.monotonic() < deadline:
            if self.ledger.waiting + count != self._limit():
                time.sleep(_LULL_SECONDS)
        with self.changed:
            self.ledger.confirmed(self._confirmed)
            if not self._inbox:
                return None
            messages = self._inbox.pop(epoch := min(self._inbox))
            self.unread -= len(messages)
            self._bytes *= bool(self._inbox)
        self._last_message = time.monotonic()
        new = self.ledger.receive(epoch, messages)
        self._most_waiting = max(self._most_waiting, self.ledger.waiting)
        return new

    def is_held_up(self) -> bool:
        """Whether the broker may send no more until it has acknowledgements."""
        waiting = self.ledger.waiting
        if not waiting or 2 * waiting < min(self._most_waiting, WINDOW):
            return False
        if time.monotonic() - self._last_message > _STALL_SECONDS:
            self._stalled_at = waiting
        return waiting == self._stalled_at or 2 * waiting >= WINDOW

    def is_drained(self) -> bool:
        """Whether the broker has heard every acknowledgement, and had nothing more to send."""
        with self.changed:
            return self.connected and not (self._inbox or self._receipts or self.ledger.waiting)

    def acknowledge(self, done: int) -> None:
        mids = self.ledger.saved(done)
        with self.changed:
            if mids and self.connected and self.epoch == self.ledger.epoch:
                with self.client.gathering():
                    for mid in mids:
                        self.client.ack(mid, 1)
                    self._receipts[self.client.unsubscribe(_RECEIPT)[1] or 0] = done

    def close(self) -> None:
        """Closing a socket with unread messages can discard what was last sent, so wait for it."""
        with self.changed:
            self.changed.wait_for(lambda: not (self.connected and self._receipts), 2.0)
        super().close()

    def prepare(self, client: FastClient) -> None:
        client.deliver_to(self._on_message)
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_receipt

    def begin(self, session_present: bool) -> None:
        if (self._resumed or self._subscribed) and not session_present:
            self._warnings.append(
                f"{self.address.broker} has no session for this client any more, so whatever was "
                "published while it was away is lost"
            )
        self._receipts.clear()
        self._most_waiting = self._stalled_at = 0
        once = SubscribeOptions(1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        filters: Any = [(one, once if self._modern else 1) for one in self._filters]
        self.client.subscribe(filters)

    def turn(self) -> bool:
        return self.unread < _MOST_MESSAGES and self._bytes < _MOST_BYTES

    def _limit(self) -> int:
        return self._stalled_at if self._stalled_at == self._most_waiting else 0

    def _has_answer(self) -> bool:
        """A long queue from an earlier session may come before the answer itself."""
        return bool(self._subscribed or self._inbox or self.failure)

    def _on_message(self, topic: str, data: bytes, mid: int, repeat: bool, retained: bool) -> None:
        self._packets += 1
        self.unread += 1
        self._bytes += len(data)
        message = Message(topic, data, data, mid, repeat, retained, time.time())
        self._inbox.setdefault(self.epoch, []).append(message)

    def _on_subscribe(self, _client: Any, _data: Any, _mid: int, reasons: Any, _more: Any) -> None:
        broker = self.address.broker
        for one, reason in zip(self._filters, reasons, strict=False):
            if reason.is_failure:
                self.failure = RunError(f"{broker} refused the filter {one} ({reason})")
            elif reason.value == 0 and not self._subscribed:
                self._warnings.append(
                    f"{broker} gives {one} at QoS 0 only, so messages can be lost"
                )
        self._subscribed = True

    def _on_receipt(self, _client: Any, _data: Any, mid: int, *_: Any) -> None:
        self._confirmed = self._receipts.pop(mid, self._confirmed)
