"""What both engines do about records on their way to a topic."""

from ..core.source import Notify

#: A little under what a broker takes by default.
MAX_MESSAGE_BYTES = 990_000


def fits(key: bytes | None, value: bytes, notify: Notify) -> bool:
    """Whether a message can be sent. One that cannot would fail again after every restart."""
    if len(value) + len(key or b"") <= MAX_MESSAGE_BYTES:
        return True
    notify(
        "warning",
        f"a record that starts {value[:60]!r} is not sent: with its key it is past the limit "
        f"of {MAX_MESSAGE_BYTES:,} bytes for a Kafka message",
    )
    return False
