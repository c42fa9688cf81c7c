"""Message keys, which are bytes, and the names that models go by."""

import re
from collections.abc import Iterable

from ...core.source import Notify
from ..watch import SpellingWatch

_HEX_NAME = re.compile(r"hex:((?:[0-9a-f]{2})+)")
#: Keys past this many are not watched for changing partitions, so that memory stays bounded.
_WATCHED_KEYS = 100_000


def key_name(key: bytes | None) -> str | None:
    """A key's text, or `hex:` and its bytes. No two keys get the same name."""
    if key is None:
        return None
    try:
        name = key.decode()
    except UnicodeDecodeError:
        return f"hex:{key.hex()}"
    # A binary integer is often valid UTF-8, but has zero bytes.
    return f"hex:{key.hex()}" if "\0" in name or _HEX_NAME.fullmatch(name) else name


def key_bytes(name: str | None) -> bytes | None:
    """The key that `key_name` gave this name, so that output keeps the key."""
    if name is None:
        return None
    if (match := _HEX_NAME.fullmatch(name)) and key_name(key := bytes.fromhex(match[1])) == name:
        return key
    return name.encode(errors="backslashreplace")


def with_topic(topic: str, name: str | None) -> str:
    """A key's name in a source of several topics."""
    return topic if name is None else f"{topic}/{name}"


class KeySpread:
    """Warns, once, when a key turns up on a second partition, or in a second spelling."""

    def __init__(self, notify: Notify, consequence: str) -> None:
        self._notify, self._consequence = notify, consequence
        self._homes: dict[str | None, int] = {}
        self._warned = False
        self._spelling = SpellingWatch(notify)

    def see(self, keys: Iterable[str | None], partition: int) -> None:
        self._spelling.look(keys := list(keys))
        if self._warned:
            return
        for key in keys:
            home = self._homes.get(key)
            if home is None and len(self._homes) < _WATCHED_KEYS:
                self._homes[key] = partition
            elif home is not None and home != partition:
                who = "messages with no key are" if key is None else f"the key {key[:80]!r} is"
                self._notify(
                    "warning",
                    f"{who} on partitions {min(home, partition)} and {max(home, partition)}; "
                    f"order holds only within a partition, {self._consequence}",
                )
                self._warned, self._homes = True, {}
                return
