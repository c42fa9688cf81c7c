"""Gives a role to each column that the sample had no value for, from its name and first value.

Roles are given in the order of the records, so they do not depend on how the stream is cut.
"""

import numpy as np

from ...core.source import Notify, SourceOptions
from ..values.cell_types import NUMBER, TEXT
from ..values.cells import CellTable, quote, to_list, to_words
from ..values.numerals import NumberReader, parse_number
from . import names
from .features import why_no_feature
from .key import find_labels, is_named_key
from .layout import LINE_TIME, OWN_KEY, Layout
from .missing_codes import code_bounds, is_low_code
from .profile import Profile, profile_columns
from .time import is_dated

#: How many fields are announced; a topic can have hundreds.
_NOTES = 64


def admit(table: CellTable, layout: Layout, options: SourceOptions, notify: Notify) -> None:
    known = {*layout.used, *layout.ignored, OWN_KEY} - {*layout.pending}
    if known.issuperset(table.columns):
        return
    firsts, numbers = [], NumberReader(options.missing)
    for name in table.columns.keys() - known:
        words, index = to_words(table.columns[name])
        if (
            filled := np.array(
                [_is_value(text, numbers, name in layout.pending) for text in words], bool
            )[index]
        ).any():
            firsts.append((int(filled.argmax()), -names.time_rank(name), name))
    for count, (row, _, name) in enumerate(sorted(firsts), len(known)):
        first = CellTable({name: to_list(table.columns[name][row : row + 1])}, 1, str)
        profile = profile_columns(first, frozenset()).get(name, Profile(name, False, []))
        profile.first = False
        role = _role(profile, layout, options)
        if role == "features" and layout.uniform:
            role, advice = "ignored", "to model it, name it with --columns"
            notify("warning", f"{quote(name)} was left out as empty, but has numbers; {advice}.")
        elif (
            role == "ignored" and profile.type == NUMBER and count < _NOTES and not options.columns
        ):
            notify("note", f"Left out: also {quote(name)}. To model it, see --columns.")
        elif role in ("time", "key", "features") and count < _NOTES and name != LINE_TIME:
            notify("note", f"{role.title()}: also {quote(name)}, from {table.locate(row)} on.")
        if role == "features" and profile.type == NUMBER and not options.missing:
            layout.bounds = layout.bounds | {name: code_bounds(profile.numbers)}
        getattr(layout, role).append(name)
        if profile.values:
            layout.reasons[name] = f"by its name, and its first value at {table.locate(row)}"
        layout.pending = [other for other in layout.pending if other != name]


def _is_value(text: str | None, numbers: NumberReader, in_table: bool) -> bool:
    coded = in_table and not numbers.given and is_low_code(parse_number(text or ""))
    return not (coded or numbers.is_missing(text))


def _role(profile: Profile, layout: Layout, options: SourceOptions) -> str:
    """The list of the layout in which a column belongs."""
    in_table = profile.name in layout.pending
    name, known = profile.name, layout.used + layout.ignored
    if names.fold(name) in map(names.fold, options.exclude):
        return "ignored"
    if not (in_table or options.time or layout.joints) and is_dated(profile, options):
        return "time"
    # A second column would change the names of the keys so far.
    unkeyed = layout.own_key and not (layout.key or options.key) and layout.version > 1
    labelled = profile.type == TEXT or names.is_identifier(name)
    if unkeyed and is_named_key(name) and labelled and find_labels({name: profile}):
        return "key"
    bookkeeping = profile.type == NUMBER and why_no_feature(profile, known, np.zeros(1, int), True)
    if options.columns or layout.holds == "either" or bookkeeping:
        return "ignored"
    if layout.holds == "symbols":
        return "ignored" if layout.features or not profile.values else "features"
    return "features" if profile.type == NUMBER else "ignored" if in_table else "lenient"
