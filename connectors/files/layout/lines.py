"""Cuts text at line ends, of all three found."""

import re
from collections.abc import Callable

from ...decode.values.cells import BOM

_LINE_END = re.compile(rb"\r\n?|\n")
#: How much text a sample is taken from.
SAMPLE_BYTES = 1 << 19


class Head:
    """The start of a text, from which its format is recognised."""

    def __init__(
        self, name: str, text: bytes, final: bool, live: bool, probe: Callable[[], list[bytes]]
    ) -> None:
        #: `final` says that nothing follows, and `probe` gives pieces of text from further on.
        self.name, self.text, self.final, self.probe = name, text, final, probe
        #: Whether this run can wait for a larger sample.
        self.patient = live and len(text) < SAMPLE_BYTES
        length = whole_lines(text, final)
        end = min(length, after_line(text, SAMPLE_BYTES) or length)
        #: The first whole lines, and whether they are all.
        self.lines, self.complete = text[:end].splitlines(), final and end == length
        #: Whether waiting would show no more.
        self.settled = final or len(text) >= SAMPLE_BYTES


def place(lines_before: int) -> str:
    return f"line {lines_before + 1}"


def whole_lines(text: bytes, final: bool) -> int:
    """How much of the text is whole lines. At the very end, a last line needs no line end."""
    if final:
        return len(text)
    end = text.rfind(b"\n") + 1
    return max(end, text.rfind(b"\r", end) + 1)


def after_line(text: bytes, start: int = 0) -> int | None:
    """Where the line that holds `start` ends, after its line end."""
    found = _LINE_END.search(text, start)
    return found.end() if found else None


def count_lines(text: bytes) -> int:
    count = text.count(b"\n")
    return count + text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else count


def clean(line: bytes) -> bytes:
    """Without what joining files, losing power or DOS leaves around a line."""
    return line.lstrip(b"\0").removeprefix(BOM).rstrip(b"\x1a")
