"""Lines of labelled values, as small boards and loggers print them: `temp=21.5 hum:40`."""

import re

_PAIR = r'([^\W\d][\w./%°()-]*+) ?[=:] ?+("[^"]*+"|[^\s,;"]*+)'
_PAIRS = re.compile(_PAIR)
_LINE = re.compile(rf"(?:{_PAIR}[\s,;]*+)++")


def parse_labelled(text: str) -> dict[str, str] | None:
    if not _LINE.fullmatch(text):
        return None
    return {name: value.strip('"') for name, value in _PAIRS.findall(text)}


def are_labelled(lines: list[str]) -> bool:
    """Whether most lines are readings of this kind, and not a title block's `Serial: 123`."""
    records = [record for record in map(parse_labelled, lines) if record]
    labels = {name for record in records for name in record}
    recurring = 2 * len(labels) <= sum(map(len, records))
    several = all(len(record) > 1 for record in records)
    return 2 * len(records) > len(lines) and (recurring or several)
