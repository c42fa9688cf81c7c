"""Finds the records in a text: one a line, or JSON laid out in any way, such as an array."""

import re
from collections.abc import Callable

from ...core.errors import RunError
from ...decode.messages.record import TOO_DEEP
from ...decode.values.cells import BOM
from .lines import after_line, clean, count_lines, whole_lines

_STRING = rb'"(?:[^"\\\n]++|\\.)*+"'
_FILLER = rb'(?:[^{}\[\]"]++|' + _STRING + rb")*+"
#: A whole value with nothing nested in it, a bracket, an unfinished string, or a bare value.
_TOKEN = re.compile(
    rb"\{" + _FILLER + rb"\}|\[" + _FILLER + rb"\]|[{}\[\]]|" + _STRING + rb'|"|[^\s,{}\[\]"]++',
    re.DOTALL,
)
#: What comes before the records: an array's bracket, or an object that wraps an array of them.
_ARRAY = re.compile(rb"\s*\[")
_WRAPPED = re.compile(rb"\s*\{(?:[^\[\"]++|" + _STRING + rb"|\[(?!\s*[{\[]))*+\[", re.DOTALL)

_COMMENTS = re.compile(b"(?:" + BOM + rb")?(?:\s*+(?:#|//|```).*+\n)*+")

#: Up to here a record that is too deep is one bad record.
_HOPELESS_DEPTH = 10_000

LINES, VALUES, ARRAY, WRAPPED = "lines", "values", "array", "wrapped"


class Framer:
    """Finds the records in a text."""

    def __init__(self, framing: str, inside: bool = False, done: bool = False) -> None:
        self.framing = framing
        #: Whether the array has been opened, and whether all that is left is its wrapping.
        self.inside, self.done = inside, done

    def cut(self, text: bytes, final: bool) -> tuple[list[bytes], Callable[[int], int], int, int]:
        """The payloads, the line of each, and how many bytes and lines they took."""
        if self.framing == LINES:
            length = whole_lines(text, final)
            lines = text[:length].splitlines()
            if min(lines, default=b"") >= b"$" and max(lines) < b"\xef" and b"\x1a" not in text:
                return lines, int, length, len(lines)
            stripped = (clean(line).strip() for line in lines)
            kept = {
                n: line for n, line in enumerate(stripped) if line and not line.startswith(b"#")
            }
            return list(kept.values()), list(kept).__getitem__, length, len(lines)
        spans, length = self._spans(text, final)
        payloads = [text[start:end] for start, end in spans]
        counted = [0, 0]

        def line_of(index: int) -> int:
            # Bad records are asked for in order, so counting goes on from the last.
            start = spans[index][0]
            at, line = counted if counted[0] <= start else (0, 0)
            counted[:] = start, line + count_lines(text[at:start])
            return counted[1]

        return payloads, line_of, length, count_lines(text[:length])

    def _spans(self, text: bytes, final: bool) -> tuple[list[tuple[int, int]], int]:
        if self.done:
            return [], len(text)
        spans: list[tuple[int, int]] = []
        start = length = 0 if self.inside else comment_length(text)
        if self.framing == WRAPPED and not self.inside:
            opening = _WRAPPED.match(text, start)
            if not opening:
                return [(0, len(text))] * bool(final and text.strip()), len(text) * final
            self.inside, length = True, opening.end()
        depth, at = 0, length
        while token := _TOKEN.search(text, at):
            first, at = token[0][:1], token.end()
            if token[0] == b'"':
                # A string that is not closed takes the rest of its line.
                at = after_line(text, at) or len(text)
            if at == len(text) and not final and first not in b"{}[]":
                break
            if depth > _HOPELESS_DEPTH:
                raise RunError(f"The JSON cannot be read on: {TOO_DEEP}.")
            at_margin = first == b"{" and text[token.start() - 1] == ord("\n")
            if depth and at_margin and self.framing == VALUES:
                # What is nested is indented, so the value before this one was never closed.
                depth, length = 0, token.start()
                spans.append((start, length))
            if not depth:
                start = token.start()
                if first == b"[" and self.framing == ARRAY and not self.inside:
                    self.inside, length, at = True, start + 1, start + 1
                    continue
                if first == b"]" and self.inside:
                    self.inside, self.done, length = False, self.framing == WRAPPED, at
                    if self.done:
                        return spans, len(text)
                    continue
            if at - token.start() == 1:
                depth = max(0, depth + (first in b"{[") - (first in b"}]"))
            if not depth:
                spans.append((start, at))
                length = at
        rest = len(text[length:].lstrip(b", \t\r\n"))
        if rest and final:
            spans.append((len(text) - rest, len(text)))
        return spans, length if rest and not final else len(text)


def comment_length(text: bytes) -> int:
    """How much of the text is a byte-order mark and lines of comment."""
    found = _COMMENTS.match(text)
    return found.end() if found else 0


def json_framing(sample: bytes) -> str:
    """How JSON that is not one record a line is laid out."""
    if _ARRAY.match(sample):
        return ARRAY
    several = len(Framer(VALUES).cut(sample, False)[0]) > 1
    return WRAPPED if not several and _WRAPPED.match(sample) else VALUES
