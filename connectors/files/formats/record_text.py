"""Text of self-describing records: JSON, line protocol or labelled values."""

import re
from typing import Any

from streamhmm.limits import MAX_FEATURES

from ...core.errors import RunError
from ...core.source import MAX_RECORD_BYTES, Batch, Notify, SourceOptions
from ...decode.messages.labelled import are_labelled, begins_with_time
from ...decode.messages.line_protocol import is_line
from ...decode.messages.records import RecordDecoder
from ...decode.roles.doubt import TooEarly
from ...decode.roles.layout import Layout
from ...decode.roles.recognise import choose_layout
from ...decode.values.cells import decode
from ..layout.json_framing import (
    LINES,
    VALUES,
    WRAPPED,
    Framer,
    comment_length,
    json_framing,
)
from ..layout.lines import Head, clean, place

_SAMPLE_RECORDS = 3000
_JSON = re.compile(rb'\{\s*(?:["}]|$)|\[\s*(?:[{\["\]]|$|(?:-?[\d.eE+-]+|null|NaN)\s*(?:[,\]]|$))')


class RecordReader:
    def __init__(self, state: dict[str, Any], options: SourceOptions, notify: Notify) -> None:
        self._framer = Framer(**state["framer"])
        self._decoder = RecordDecoder(options, notify, state["decoder"])
        self.layout, self.by_lines = self._decoder.layout, self._framer.framing == LINES

    @staticmethod
    def recognise(head: Head, options: SourceOptions, notify: Notify) -> dict[str, Any] | None:
        framing, shape = _framing_and_shape(head)
        if not framing:
            return None
        payloads = Framer(framing).cut(head.text, head.final)[0]
        complete = head.final and len(payloads) <= _SAMPLE_RECORDS
        payloads = payloads[:_SAMPLE_RECORDS]
        whole = complete or any(len(one) > MAX_RECORD_BYTES for one in payloads)
        if not shape and 2 * sum(one.startswith(b"[") for one in payloads) > len(payloads):
            shape = "lists"
        elif framing in (LINES, VALUES) and [one[:1] for one in payloads] == [b"{"] and whole:
            framing, shape = VALUES, "document"
        state = {"shape": shape, "layout": Layout().to_json()}
        sample = RecordDecoder(options, notify, state).sample(payloads)
        sample.complete, sample.patient = complete, head.patient and len(payloads) < _SAMPLE_RECORDS
        table = sample.table
        if len(table.faults) == table.size:
            if table.size and head.settled:
                raise RunError(f"{head.name} has no usable record. The first: {table.faults[0]}.")
            raise TooEarly
        layout = choose_layout(sample, options, notify)
        state["layout"] = layout.to_json()
        return {"framer": {"framing": framing}, "decoder": state, "reasons": layout.reasons}

    def next_file(self, head: Head) -> None:
        self._framer = Framer(self._framer.framing)

    def state(self) -> dict[str, Any]:
        return {"framer": dict(vars(self._framer)), "decoder": self._decoder.state()}

    def read(self, text: bytes, line: int, final: bool) -> tuple[Batch, int, int]:
        payloads, line_of, length, lines = self._framer.cut(text, final)
        return self._decoder.decode(payloads, lambda n: place(line + line_of(n)))[0], length, lines


def _framing_and_shape(head: Head) -> tuple[str, str]:
    content = [line for line in map(bytes.strip, map(clean, head.lines[:200])) if line]
    content = [line for line in content if not line.startswith(b"#")]
    start = head.text[comment_length(head.text) :].lstrip()
    whole = [line for line in content if line[:1] + line[-1:] in (b"{}", b"[]")]
    mostly = whole and 2 * sum(map(bool, map(_JSON.match, whole))) >= len(content)
    if mostly and (len(whole) > 1 or not _is_document(start, head.settled)):
        return LINES, ""
    if _JSON.match(start) and start[1:].strip():
        return json_framing(start), ""
    texts = list(map(decode, content))
    if texts and 2 * sum(is_line(t) and not begins_with_time(t) for t in texts) >= len(texts):
        return LINES, ""
    return (LINES, "labelled") if are_labelled(texts) else ("", "")


def _is_document(start: bytes, settled: bool) -> bool:
    """Whether a text's only line is an array of records, or an object around one."""
    if start.startswith(b"["):
        return settled or start.count(b",") > MAX_FEATURES or not re.match(rb'\[\s*[-\d"]', start)
    return settled and json_framing(start) == WRAPPED
