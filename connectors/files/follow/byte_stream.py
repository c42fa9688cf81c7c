"""Where text comes from."""

from enum import Enum
from typing import Protocol

#: How long a read waits for more, in seconds.
PATIENCE = 0.1


class End(Enum):
    #: The file was rotated or truncated, and another begins.
    FILE = "file"
    #: There is no more, and there will be none.
    ALL = "all"
    #: There is no more now, but a later run may find the rest.
    FOR_NOW = "for now"


class ByteStream(Protocol):
    #: Whether a read can find nothing yet.
    live: bool

    def read(self) -> bytes | End:
        """The next text, which is empty if none came within `PATIENCE`."""

    def progress(self) -> tuple[int, int | None]:
        """Stored bytes read, and how many there are."""

    def close(self) -> None: ...
