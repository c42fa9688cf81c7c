"""What turns a text's records into readings."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ...core.source import Batch
from ...decode.roles.layout import Layout


class Taken(NamedTuple):
    batch: Batch
    #: How much of the text the batch is from.
    length: int
    lines: int


class Reader(Protocol):
    layout: Layout
    #: Whether a record ends with its line, so that one that is too long can be passed over.
    by_lines: bool

    def read(self, text: bytes, line: int, final: bool, place: Callable[[int], str]) -> Taken:
        """Take whole records from the start of `text`, before which came `line` lines.

        `final` says that nothing follows. `place` names a line, given how many came before it.
        """

    def state(self) -> dict[str, Any]:
        """JSON with a "format", from which `restore` makes the same reader."""
