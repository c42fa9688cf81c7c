"""Works out how a sample of delimited text is written."""

import re
from collections import Counter
from dataclasses import dataclass

from ...decode.values.cell_types import NUMBER, TEXT, type_of
from ...decode.values.cells import decode
from .header import TableHeader, find_header
from .lines import clean
from .splitting import BLANKS, NO_DELIMITER, split_line, split_rows

#: Each is less likely than the next to turn up inside a cell, so of equals the first wins.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
DELIMITERS |= {NO_DELIMITER: "nothing", BLANKS: "blanks"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_HEAD, _BODY = 600, 20


@dataclass
class Dialect:
    delimiter: str
    header: TableHeader
    #: How many lines come before the data.
    skip: int


def describe(dialect: Dialect, sample: list[bytes]) -> str | None:
    """A sentence on whatever sets the text apart from plain CSV."""
    header = dialect.header
    facts = []
    if any(not line.isascii() and decode(line).encode() != line for line in sample):
        facts.append("not UTF-8, so Windows-1252")
    if dialect.delimiter not in (",", NO_DELIMITER):
        facts.append(f"separated by {DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))}")
    if header.row != 0:
        facts.append("no header" if header.row is None else f"header in row {header.row + 1}")
    if dialect.skip > header.named:
        facts.append(f"data from line {dialect.skip + 1}")
    return f"Read as text: {'; '.join(facts)}." if facts else None


def sniff(lines: list[bytes], complete: bool) -> Dialect | None:
    """None where the lines hold no data yet."""
    lines = lines[:_HEAD]
    texts = [decode(clean(line)) for line in lines]
    declared = _DECLARED.fullmatch(texts[0]) if texts else None
    if declared and declared[1].isascii() and declared[1] != '"':
        delimiter, lines = declared[1], [b"", *lines[1:]]
    else:
        delimiter = _choose_delimiter([text for text in texts if text.strip()])
    rows, count = split_rows(lines, delimiter, complete)
    header = find_header(
        [cells if isinstance(cells, list) and cells else [""] for _, cells in rows], complete
    )
    starts = [*(start for start, _ in rows), count]
    return Dialect(delimiter, header, starts[header.skip]) if header else None


def _choose_delimiter(texts: list[str]) -> str:
    body = [text for text in texts if not text.startswith("#")] or texts
    body = body[len(body) // 2 :][-_BODY:]
    head = [text for text in texts[:100] if len(text) < 100_000]
    return max(DELIMITERS, key=lambda delimiter: _score(delimiter, head, body))


def _score(delimiter: str, head: list[str], body: list[str]) -> float:
    """The right delimiter leaves numbers and times, in rows as wide as a header above them."""
    rows = [cells for text in body if (cells := split_line(text, delimiter))]
    if not rows:
        return 0 if delimiter == NO_DELIMITER else -9
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width == 1 and delimiter != NO_DELIMITER:
        return -9
    cells = [cell for row in rows for cell in row[:30]]
    words = [cell for cell in cells if type_of(cell) == TEXT]
    typed = 1 - len(words) / len(cells)
    if delimiter == BLANKS and not typed:
        return -9
    stronger = "\t;|,".partition(delimiter or " ")[0]

    def has_stronger(cell: str) -> bool:
        return any(other in cell for other in stronger)

    score = typed - 0.5 * min(sum(map(has_stronger, words)) / len(rows), 1)
    score -= 0.5 * sum(len(row) != width for row in rows) / len(rows)
    support = 0.0
    for text in head:
        titles = split_line(text.lstrip("# "), delimiter) or []
        if width - 1 <= len(titles) <= width + 1 and len(titles) >= min(width, 2):
            seen = [type_of(title) for title in titles[:30]]
            if TEXT in seen and NUMBER not in seen and '"' not in "".join(titles):
                plain = not any(map(has_stronger, titles)) or text.startswith('"')
                support = max(support, plain * (1 if len(titles) == width else 0.5))
    return score + support * (typed if delimiter == NO_DELIMITER else 1)
