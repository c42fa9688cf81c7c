"""Settles each column's decimal mark and unit."""

from ...core.source import Notify
from ..values.cell_types import NUMBER
from ..values.cells import quote
from ..values.numerals import COMMA, POINT, proven_decimal_mark, unit_of
from ..values.units import conversion
from .layout import Layout
from .profile import Profile


def choose_decimal_marks(
    profiles: dict[str, Profile], layout: Layout, usual: str, notify: Notify
) -> None:
    """A column's own numbers decide; failing that the other columns', and then `usual`."""
    texts = {
        name: _bare_numbers(profile)
        for name, profile in profiles.items()
        if profile.type == NUMBER or name in layout.features
    }
    shown = {name: proven_decimal_mark(numbers) for name, numbers in texts.items()}
    proven = {mark for mark, _ in shown.values() if mark}
    shared = next(iter(proven)) if len(proven) == 1 else None
    layout.decimal_mark = shared or usual
    for name in filter(shown.__contains__, layout.features):
        mark, doubtful = shown[name]
        if unit := profiles[name].unit:
            layout.units[name] = unit
            if any(conversion(unit_of(c), unit) not in (None, 1) for c in profiles[name].values):
                notify("note", f"{quote(name)} is in several units, and is converted to {unit}.")
        if doubtful and not mark:
            sign = COMMA if COMMA in doubtful else POINT
            # Beside 987, 1,234 is more likely a whole number too.
            hundreds = any(len(text) == 3 and text.isdigit() for text in texts[name])
            mark = shared or (POINT if hundreds or usual == POINT else sign)
            if not (hundreds and shared) if mark != sign else sign == COMMA and not shared:
                meaning = "a decimal mark" if mark == sign else "a separator of thousands"
                what = f"the {quote(sign)} of {quote(doubtful)}"
                notify("warning", f"In {quote(name)}, {what} is taken as {meaning}.")
        if mark and mark != layout.decimal_mark:
            layout.decimal_marks[name] = mark


def _bare_numbers(profile: Profile) -> list[str]:
    cells = (cell for cell in dict.fromkeys(profile.values) if isinstance(cell, str))
    texts = (cell.strip().removesuffix(profile.unit and unit_of(cell)).strip() for cell in cells)
    return [text for text in texts if text[-1:].isdigit()]
