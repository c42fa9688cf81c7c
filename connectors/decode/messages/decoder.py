"""From the messages of one partition to a batch of readings."""

import re
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ...core.source import Batch, Notify, SourceOptions
from ..roles.doubt import TooEarly, announce_wait
from ..roles.layout import OWN_KEY, Layout
from ..roles.recognise import choose_layout
from ..values.time_columns import NAT
from ..watch import CodePageWatch, OrderWatch, RepeatWatch
from .keys import key_name
from .records import RecordDecoder

_LAST_MILLISECOND = np.iinfo(np.int64).max // 1_000_000
#: No more is held back, so that it fits into one message of a changelog.
_MOST_HELD, _MOST_HELD_BYTES = 2048, 1 << 18
_REMEMBERED = 1024
_PLACE = re.compile(r"partition \d+, offset \d+")

#: Offset, timestamp, key and value.
_Message = tuple[int, int, bytes | None, bytes | None]


@dataclass(frozen=True)
class Messages:
    """Consecutive messages of one partition, in columns."""

    partition: int
    offsets: Sequence[int] = ()
    #: Milliseconds since 1970; negative where a message has none.
    timestamps: Sequence[int] = ()
    keys: Sequence[bytes | None] = ()
    values: Sequence[bytes | None] = ()


def offset_of(messages: Messages, index: int) -> str:
    return f"partition {messages.partition}, offset {messages.offsets[index]}"


class MessageDecoder:
    """Adds to `RecordDecoder` what messages have: keys, offsets and timestamps.

    The layout is tried on the first 1, 2, 4 and so on, and they are held back until it is beyond
    doubt. So it depends on the messages alone, and not on when they came.
    """

    def __init__(self, options: SourceOptions, notify: Notify, state: Any = None) -> None:
        self._options, self._notify = options, notify
        self._records = RecordDecoder(options, notify, state)
        self._held: list[_Message] = [_from_json(row) for row in (state or {}).get("held", ())]
        self._code_page = CodePageWatch(notify)
        self._order, self._repeats = OrderWatch(notify), RepeatWatch(notify)
        #: For each reading of the latest batch, the index of its message.
        self.origins = np.empty(0, np.intp)

    def state(self) -> Any:
        """JSON, which includes the messages that are held back."""
        return self._records.state() | (
            {"held": list(map(_to_json, self._held))} if self._held else {}
        )

    def release(self, messages: Messages, final: bool = False) -> Messages:
        """The messages that `decode` can take by now. `final` says that no more will come."""
        if self._records.layout is not None:
            return messages
        columns = messages.offsets, messages.timestamps, messages.keys, messages.values
        new: list[Any] = list(zip(*columns, strict=True))
        # Bad messages before the first good one tell nothing, and are reported at once.
        good = (n for n, message in enumerate(new) if self._held or self._is_usable(message[3]))
        start = next(good, len(new))
        waiting = self._held + new[start:]
        if waiting and self._settle(waiting, final):
            ready, self._held = new[:start] + waiting, []
        else:
            ready, self._held = new[:start], waiting
        return Messages(messages.partition, *zip(*ready, strict=True))

    def decode(
        self, messages: Messages, place: Callable[[Messages, int], str] = offset_of
    ) -> Batch:
        """The readings in what `release` gave. `place` says where one of the messages is."""
        locate = partial(place, messages)
        keys = self._lasting(_names(messages.keys))
        batch, origins = self._records.decode(messages.values, locate, keys)
        self.origins = origins
        batch.partitions = np.full(batch.size, messages.partition)
        batch.offsets = np.array(messages.offsets, dtype=np.int64)[origins]
        if not all(map(bytes.isascii, filter(None, messages.values))):
            self._code_page.look(b"\n".join(messages.values[n] or b"" for n in {*origins.tolist()}))
        self._repeats.look(batch)
        _fill_times(batch, np.array(messages.timestamps, dtype=np.int64)[origins])
        self._order.look(batch)
        return batch

    def _is_usable(self, value: bytes | None) -> bool:
        table = RecordDecoder(self._options, self._notify).sample([value]).table
        return len(table.faults) < table.size

    def _settle(self, waiting: list[_Message], final: bool) -> bool:
        """Try the sizes of sample that the newest messages complete."""
        sizes = accumulate(len(k or b"") + len(v or b"") for *_, k, v in waiting[:_MOST_HELD])
        most = next((n for n, size in enumerate(sizes, 1) if size > _MOST_HELD_BYTES), _MOST_HELD)
        most = min(most, len(waiting)) if final else most
        doubled = [1 << power for power in range(most.bit_length()) if len(self._held) < 1 << power]
        for size in (n for n in sorted({*doubled, most}) if n <= len(waiting)):
            *_, keys, values = zip(*waiting[:size], strict=True)
            sample = RecordDecoder(self._options, self._notify).sample(values, _names(keys))
            sample.patient = size < most
            try:
                layout = choose_layout(sample, self._options, self._notify)
            except TooEarly as doubt:
                if size <= len(waiting) < min(2 * size, most) and not final:
                    announce_wait(doubt, self._notify)
                continue
            self._records = RecordDecoder(self._options, self._notify, {"layout": layout.to_json()})
            self._records.layout.reasons = layout.reasons  # type: ignore[union-attr]
            return True
        return False

    def _lasting(self, keys: list[str | None]) -> list[str | None]:
        """Without the keys that name only their message, up to where those turn out to recur."""
        layout = self._records.layout
        if layout is None or not layout.passing_keys:
            return keys
        watched = layout.passing_keys
        for index, key in enumerate(keys):
            if key in watched:
                watched = layout.passing_keys = watched | {key: watched[key] + 1}
                # One that comes again may be a message that was sent twice.
                if 2 * sum(count > 1 for count in watched.values()) > len(watched):
                    layout.passing_keys = {}
                    self._notify(
                        "warning",
                        "The messages' keys recur after all, so from now on they are part of the "
                        f"key. --key {OWN_KEY} does that from the start.",
                    )
                    return [*[None] * index, *keys[index:]]
        return [None] * len(keys)


def first_version(options: SourceOptions) -> dict[str, Any]:
    """The state for a new partition beside those that version 0.1 began."""
    holds, time = (
        "symbols" if options.symbols else "numbers",
        [options.time] if options.time else [],
    )
    key, features = list(options.key), list(options.columns)
    return {"layout": Layout(features, holds, key, not key, time=time, version=1).to_json()}


def is_first_version(state: Any) -> bool:
    return bool(state["layout"]) and state["layout"].get("version", 1) == 1


def without_repeats(notify: Notify) -> Notify:
    """For the decoders of several partitions, which mostly have the same things to say."""
    said: set[str] = set()

    def notify_once(level: Any, sentence: str) -> None:
        if (gist := _PLACE.sub("", sentence)) not in said:
            if len(said) < _REMEMBERED:
                said.add(gist)
            notify(level, sentence)

    return notify_once


def _to_json(message: _Message) -> list[Any]:
    return [
        *message[:2],
        *(None if raw is None else b64encode(raw).decode() for raw in message[2:]),
    ]


def _from_json(row: list[Any]) -> Any:
    return (*row[:2], *(None if text is None else b64decode(text) for text in row[2:]))


def _names(keys: Sequence[bytes | None]) -> list[str | None]:
    names = {key: key_name(key) for key in set(keys)}
    return list(map(names.__getitem__, keys))


def _fill_times(batch: Batch, milliseconds: np.ndarray) -> None:
    """Give Kafka's timestamp to each reading that has no time of its own."""
    known = (milliseconds >= 0) & (milliseconds <= _LAST_MILLISECOND)
    stamps = np.where(known, milliseconds * 1_000_000, NAT).view("M8[ns]")
    if batch.times is None:
        batch.times, batch.zoned = stamps, True
    elif (absent := np.isnat(batch.times)).any():
        batch.times = np.where(absent, stamps, batch.times)
        batch.zoned = absent | batch.zoned
