"""What every format makes of a payload: flat records."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..values.cells import NESTED

MAX_DEPTH, MAX_NAME = 32, 1024
NAME_TOO_LONG = f"a field's name is longer than the limit of {MAX_NAME:,} characters"
TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"
#: A longer list is a burst of samples or a blob, rather than one reading's features.
LONGEST_LIST = 64

Record = dict[str, Any]
#: Each record of a payload, or why it is bad.
Outcomes = list[Record | str]


class Hints(NamedTuple):
    #: The tags of line protocol that are wanted as fields, in lower case.
    tags: frozenset[str]
    #: Admits what would be a mistake among other records, once a file's sample has shown it:
    #: "lists" for JSON lists as rows of cells, or "labelled" for lines of labelled values.
    #: A "document" is a whole file, in which all but the lists is about the file.
    shape: str = ""
    #: Whether a list may be several readings, and an object of tags a series.
    unfold: bool = True


#: Raises `ValueError` for a payload of its own format that is bad as a whole.
PayloadReader = Callable[[bytes, Hints], Outcomes | None]


def flatten(
    value: dict[Any, Any], prefix: str, flat: Record, depth: int = 1, lists: Any = None
) -> Record:
    """Add the fields of `value` to `flat`, the nested ones under dotted names.

    If `lists` is a dict, it gets the lists by name instead.
    """
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    if len(prefix) > MAX_NAME:
        raise ValueError(NAME_TOO_LONG)
    for name, cell in value.items():
        name = f"{prefix}{name}"
        if type(cell) is dict and (len(cell) <= LONGEST_LIST or lists is None or _is_named(cell)):
            flat[name] = NESTED
            flatten(cell, name + ".", flat, depth + 1, lists)
        elif type(cell) is list or type(cell) is dict:
            flat[name] = NESTED
            if lists is not None:
                lists[name] = list(cell.values()) if type(cell) is dict else cell
            elif len(cell) <= LONGEST_LIST:
                flatten(dict(enumerate(cell)), name + ".", flat, depth + 1)
        else:
            flat[name] = cell
    return flat


def _is_named(value: dict[str, Any]) -> bool:
    """pandas writes a column as an object, with each row's number for a name."""
    return not all(map(str.isdigit, value))
