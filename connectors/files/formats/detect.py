"""Recognises the format of a text from its first lines, and makes the reader for it."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from streamhmm.limits import MAX_FEATURES

from ...core.errors import RunError
from ...core.source import Notify, SourceOptions
from ...decode.messages.labelled import are_labelled, begins_with_time
from ...decode.messages.line_protocol import is_line
from ...decode.messages.payloads import parse_payloads
from ...decode.messages.records import RecordDecoder, initial_state, wanted_tags
from ...decode.roles.layout import Layout
from ...decode.roles.names import fold
from ...decode.roles.recognise import TooEarly, choose_layout
from ...decode.values.cells import BOM, CellTable, decode
from ...decode.values.numerals import EITHER, POINT, UNKNOWN
from ..layout.dialect import Dialect, describe, sniff
from ..layout.lines import after_line, clean, whole_lines
from ..layout.rows import RowGatherer
from ..layout.splitting import NO_DELIMITER
from .delimited import DelimitedReader, read_rows
from .json_text import LINES, Framer, RecordReader, comment_length, json_framing
from .reader import Reader

#: The sample: this much, and of it at most so many cells, as each is looked at in Python.
SAMPLE_BYTES = 1 << 19
_SAMPLE_CELLS = 40_000
_SAMPLE_RECORDS = 3000
_JSON = re.compile(rb'\{\s*(?:["}]|$)|\[\s*(?:[{\["\]]|$|(?:-?[\d.eE+-]+|null|NaN)\s*(?:[,\]]|$))')
_COLUMN = re.compile(rb"\[\s*(?:-?[\d.eE+-]++\s*,\s*){8}")
_CONTROL = bytes([*range(1, 9), *range(14, 26), 28, 29, 30])
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"SQLite format": "an SQLite database; export a table as CSV",
    b"\x89HDF": "an HDF5 file; export it as CSV or Parquet",
    b"ARROW1": "an Arrow file; save it as Parquet",
    b"Obj\x01": "an Avro file; export it as JSON Lines",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through zstdcat",
    b"%PDF": "a PDF document",
    b"<?xml": "XML; export it as CSV",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
}


class Recogniser:
    def __init__(self, name: str, options: SourceOptions, notify: Notify) -> None:
        self._name, self._options, self._notify = name, options, notify

    def restore(self, state: dict[str, Any]) -> Reader:
        if state["format"] == "records":
            return RecordReader(state, self._options, self._notify)
        return DelimitedReader.restore(state, self._options, self._notify)

    def reader(self, text: bytes, final: bool, spots: Callable[[], list[bytes]]) -> Reader | None:
        """None where the text holds no record yet. `spots` gives text from further on."""
        self._refuse_binary(text)
        try:
            return self._reader(text, final, spots)
        except TooEarly:
            return None

    def _reader(self, text: bytes, final: bool, spots: Callable[[], list[bytes]]) -> Reader | None:
        lines, complete = _sample_lines(text, final)
        settled = final or len(text) >= SAMPLE_BYTES
        content = [line for line in map(bytes.strip, map(clean, lines[:200])) if line]
        content = [line for line in content if not line.startswith(b"#")]
        start = text[comment_length(text) :].lstrip()
        whole = [line for line in content if line[:1] + line[-1:] in (b"{}", b"[]")]
        mostly = whole and 2 * sum(map(bool, map(_JSON.match, whole))) >= len(content)
        if mostly and (len(whole) > 1 or not _is_document(start, settled)):
            return self._for_records(Framer(LINES), text, final)
        if _JSON.match(start) and start[1:].strip():
            return self._for_records(Framer(json_framing(start)), text, final)
        texts = list(map(decode, content))
        if texts and 2 * sum(is_line(t) and not begins_with_time(t) for t in texts) >= len(texts):
            return self._for_records(Framer(LINES), text, final)
        if are_labelled(texts):
            return self._for_records(Framer(LINES), text, final, "labelled")
        dialect = sniff(lines, settled)
        return self._for_table(dialect, lines, complete, spots) if dialect else None

    def continue_with(self, reader: Reader, text: bytes, final: bool) -> bool:
        """Ready a reader for the next file of a log. False where that holds no record yet."""
        if isinstance(reader, RecordReader):
            reader.begin()
            return True
        assert isinstance(reader, DelimitedReader)
        old = reader.dialect
        new = sniff(_sample_lines(text, final)[0], final or len(text) >= SAMPLE_BYTES)
        if new is None:
            return False
        if new.header.named and old.header.named:
            spelling = {fold(name): name for name in old.header.names}
            names = [spelling.get(fold(name), name) for name in new.header.names]
            reader.begin(replace(new, header=replace(new.header, names=names)))
        else:
            reader.begin(replace(old, skip=0))
        return True

    def _refuse_binary(self, text: bytes) -> None:
        head = text.removeprefix(BOM).lstrip(b"\0")[:4096]
        for magic, what in _FOREIGN.items():
            if head.startswith(magic):
                raise RunError(f"{self._name} is {what}.")
        if len(head) - len(head.translate(None, _CONTROL)) > max(len(head) // 20, 2):
            raise RunError(f"{self._name} is not text, Parquet or a workbook.")

    def _for_table(
        self, dialect: Dialect, lines: list[bytes], complete: bool, spots: Callable[[], list[bytes]]
    ) -> Reader | None:
        def tabulate(lines: list[bytes]) -> CellTable:
            return read_rows(RowGatherer(dialect.header), lines, dialect.delimiter, True, str)[0]

        rows = max(_SAMPLE_CELLS // max(len(dialect.header.names), 8), 100)
        table = tabulate(lines[dialect.skip :][:rows])
        if not table.size:
            return None
        layout = choose_layout(
            table,
            self._options,
            self._notify,
            mark=POINT if dialect.delimiter in (",", NO_DELIMITER) else EITHER,
            complete=complete and len(lines) <= dialect.skip + rows,
            further=lambda: [tabulate(spot.splitlines()[1:-1]) for spot in spots()],
        )
        if description := describe(dialect, lines[: dialect.skip + rows]):
            self._notify("note", description)
        return DelimitedReader(dialect, layout, self._options, self._notify)

    def _for_records(
        self, framer: Framer, text: bytes, final: bool, shape: str = ""
    ) -> Reader | None:
        fresh = dict(vars(framer))
        payloads = framer.cut(text, final)[0]
        complete = final and len(payloads) <= _SAMPLE_RECORDS
        payloads = payloads[:_SAMPLE_RECORDS]
        if not shape and 2 * sum(one.startswith(b"[") for one in payloads) > len(payloads):
            shape = "lists"
        elif complete and len(payloads) == 1 and _COLUMN.search(payloads[0]):
            raise RunError(
                f"{self._name} is one JSON object that holds lists of values. Give it as records: "
                "an object for each reading, one a line or in an array."
            )
        records = parse_payloads(payloads, wanted_tags(self._options), shape)
        decoder = RecordDecoder(self._options, self._notify, initial_state(Layout()))
        table = decoder.tabulate(records, str)
        if len(table.faults) == table.size:
            if table.size and (final or len(text) >= SAMPLE_BYTES):
                raise RunError(f"{self._name} has no usable record. The first: {table.faults[0]}.")
            return None
        options, notify = self._options, self._notify
        layout = choose_layout(
            table, options, notify, mark=UNKNOWN, complete=complete, records=True
        )
        return RecordReader(
            {"framer": fresh, "decoder": initial_state(layout, shape)}, options, notify
        )


def _is_document(start: bytes, settled: bool) -> bool:
    """Whether a text's only line is an array of records, or an object around one."""
    if start.startswith(b"["):
        return settled or start.count(b",") > MAX_FEATURES or not re.match(rb'\[\s*[-\d"]', start)
    return settled and json_framing(start) == "wrapped"


def _sample_lines(text: bytes, final: bool) -> tuple[list[bytes], bool]:
    """The first whole lines, and whether they are all."""
    length = whole_lines(text, final)
    end = min(length, after_line(text, SAMPLE_BYTES) or length)
    return text[:end].splitlines(), final and end == length
