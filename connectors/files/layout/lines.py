"""Cuts text at line ends, of all three found."""

import re

from ...decode.values.cells import BOM

_LINE_END = re.compile(rb"\r\n?|\n")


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
