"""Gives a role to each column that the sample had no value for, from its name and first value.

Roles are given in the order of the records, so they do not depend on how the stream is cut.
"""

import numpy as np

from ...core.source import Notify, SourceOptions
from ..values.cell_types import NUMBER
from ..values.cells import CellTable, quote, to_list, to_words
from ..values.numerals import NumberReader
from . import names
from .features import why_no_feature
from .layout import LINE_TIME, OWN_KEY, Layout
from .profile import Profile, profile_columns
from .time import is_dated

#: How many fields are announced; a topic can have hundreds.
_NOTES = 64


def admit(table: CellTable, layout: Layout, options: SourceOptions, notify: Notify) -> None:
    known = {*layout.used, *layout.ignored, OWN_KEY} - {*layout.pending}
    firsts = []
    for name in table.columns.keys() - known:
        numbers, (words, index) = NumberReader(options.missing), to_words(table.columns[name])
        if (filled := ~np.array(list(map(numbers.is_missing, words)), bool)[index]).any():
            firsts.append((int(filled.argmax()), -names.time_rank(name), name))
    for count, (row, _, name) in enumerate(sorted(firsts), len(known)):
        first = CellTable({name: to_list(table.columns[name][row : row + 1])}, 1, str)
        profile = profile_columns(first, frozenset()).get(name, Profile(name, False, []))
        profile.first = False
        role = _role(profile, layout, options)
        if role == "features" and layout.uniform:
            role, advice = "ignored", "to model it, name it with --columns"
            notify("warning", f"{quote(name)} was left out as empty, but has numbers; {advice}.")
        elif role in ("time", "features") and count < _NOTES and name != LINE_TIME:
            notify("note", f"{role.title()}: also {quote(name)}, from {table.locate(row)} on.")
        getattr(layout, role).append(name)
        layout.pending = [other for other in layout.pending if other != name]


def _role(profile: Profile, layout: Layout, options: SourceOptions) -> str:
    """The list of the layout in which a column belongs."""
    in_table = profile.name in layout.pending
    if not (in_table or options.time or layout.joints) and is_dated(profile, options):
        return "time"
    bookkeeping = profile.type == NUMBER and why_no_feature(profile, layout)
    if options.columns or layout.holds == "either" or bookkeeping:
        return "ignored"
    if layout.holds == "symbols":
        return "ignored" if layout.features or not profile.values else "features"
    return "features" if profile.type == NUMBER else "ignored" if in_table else "lenient"
