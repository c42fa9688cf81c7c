"""Where readings come from. A source's libraries are loaded only when it is chosen."""

import re
from typing import TYPE_CHECKING

from ..core.errors import UsageError

if TYPE_CHECKING:
    from ..core.source import Notify, Source, SourceOptions


def is_kafka(name: str | None) -> bool:
    return name is not None and name.lower().startswith("kafka://")


def open_source(name: str, options: "SourceOptions", notify: "Notify") -> "Source":
    """The source for a path, for - or for an address."""
    if is_kafka(name):
        from ..kafka.source import open_kafka

        return open_kafka(name, options, notify)
    if scheme := re.match(r"[A-Za-z][\w+.-]+://", name):
        # The rest is not repeated, since it may hold a password.
        raise UsageError(
            f"cannot read from {scheme[0]}; a source is a path, - for standard input, "
            "or kafka://host:port/topic"
        )
    from ..files import open_file

    return open_file(name, options, notify)
