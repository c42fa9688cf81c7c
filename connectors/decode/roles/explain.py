"""Says what was made of a sample, and which option overrules each guess."""

import re
from itertools import chain

from ...core.source import Notify, SourceOptions
from ..values.cell_types import CLOCK, TEXT
from ..values.cells import quote
from ..values.dates import lacks_year
from ..values.time_columns import UNITS
from . import names
from .key import BY_NAME
from .layout import LINE_TIME, OWN_KEY, Layout, to_keys
from .profile import Profile, Sample

#: More than a machine has of numbered modes.
_MANY_SYMBOLS = 16
_MANY_STEPS = 30
_HELD = {"numbers": "", "symbols": " (as symbols)", "either": " (numbers or words, by key)"}


def explain(
    sample: Sample,
    profiles: dict[str, Profile],
    layout: Layout,
    options: SourceOptions,
    notify: Notify,
) -> None:
    time = describe_time(layout) or ("each message's own" if sample.message_keys else "none")
    own = "measurement and tags" if sample.named_series else "the message's"
    if has_own := OWN_KEY in layout.whole_key and any(sample.table.columns.get(OWN_KEY, ())):
        layout.reasons[OWN_KEY] = (
            "each line's series" if sample.named_series else "the message's key"
        )
    key = " with ".join(filter(None, [own * has_own, names.listing(layout.key)])) or "none"
    features = names.listing(layout.features) or "none yet"
    notify("note", f"Time: {time}. Key: {key}. Features: {features}{_HELD[layout.holds]}.")
    groups: dict[str, list[str]] = {}
    for name, why in layout.reasons.items():
        if name in layout.key and why != BY_NAME and why != "a tag":
            advice = "--key or --no-key overrules that"
            notify("note", f"{quote(name)} is taken for the key, since {why}; {advice}.")
        elif name not in layout.whole_key and "--" not in why:
            groups.setdefault(why, []).append(name)
    if groups:
        listed = "; ".join(f"{names.listing(group, 20)} ({why})" for why, group in groups.items())
        notify("note", f"Left out: {listed}. To model one, see --columns.")
    if fixed := _fixed_features(sample, profiles, layout, options):
        notify(
            "note",
            f"Modelled, though constant so far: {names.listing(fixed)}. --exclude leaves one out.",
        )
    if layout.passing_keys:
        notify(
            "note",
            f"No message's key has come twice, so {names.listing(layout.key)} alone is the key; "
            f"--key {OWN_KEY} overrules that.",
        )
    for profile in profiles.values() if not layout.time else ():
        if profile.type == CLOCK or (profile.type == TEXT and lacks_year(str(profile.values[0]))):
            lacking = "date" if profile.type == CLOCK else "year"
            example = f"{quote(profile.name)}, such as {quote(profile.values[0])}"
            notify("note", f"The times in {example}, have no {lacking}, so they are not used.")
    if layout.holds == "symbols" and options.symbols is None:
        _doubt_symbols([profiles[name] for name in layout.features if name in profiles], notify)


def _fixed_features(
    sample: Sample, profiles: dict[str, Profile], layout: Layout, options: SourceOptions
) -> list[str]:
    """Those that stand still beside others that move: an idle pump, or a code of unknown name."""
    if options.columns or layout.holds != "numbers":
        return []
    series = to_keys(sample.table, layout.whole_key)[1]
    steps = {name: profiles[name].steps(series) for name in layout.features}
    fixed = [name for name in steps if len(steps[name]) >= _MANY_STEPS and not steps[name].any()]
    return fixed if len(fixed) < len(steps) else []


def warn_of_absent(sample: Sample, absent: list[str], notify: Notify) -> None:
    """`absent` are the options whose field no record has had."""
    if absent:
        fields = [name for name in sample.table.columns if name not in (OWN_KEY, LINE_TIME)]
        notify(
            "warning",
            f"No record so far has a field for {' or '.join(absent)}. The fields are: "
            f"{names.listing(fields, 40)}.",
        )


def describe_time(layout: Layout) -> str:
    if layout.time == [LINE_TIME]:
        return "each line's timestamp"
    time, meaning = " with ".join(map(quote, layout.time)), layout.time_style.numbers
    if time and meaning in UNITS:
        return f"{time} ({meaning} elapsed, shown from 1970; --time or --exclude overrules that)"
    return f"{time} ({meaning})" if time and meaning else time


def describe_columns(layout: Layout, options: SourceOptions) -> list[list[str]]:
    """The name, the role and the reason of each column."""
    meaning = layout.time_style.numbers if layout.time_style.numbers in UNITS else ""
    dated = f"its name says so, and it counts {meaning}" if meaning else "it holds dates or times"
    held = {
        "numbers": "it holds numbers",
        "symbols": "it holds words that recur",
        "either": "it may hold numbers or words, by key",
    }[layout.holds]
    roles = (
        ("time", layout.time, "--time" if options.time else dated),
        ("key", layout.whole_key, "--key" if options.key else BY_NAME),
        ("feature", layout.features, "--columns" if options.columns else held),
        ("left out", layout.ignored + layout.lenient + layout.pending, ""),
    )
    return [
        ["timestamp" if name == LINE_TIME else name, role, layout.reasons.get(name, why)]
        for role, columns, why in roles
        for name in columns
        if name in layout.reasons or (why and name != OWN_KEY)
    ]


def pinning_options(layout: Layout, options: SourceOptions) -> list[str]:
    """The flags that give this layout with nothing left to guess, as far as flags can."""
    whole = len(layout.time) == 1 or (layout.joints[:1] == [" "])
    flags = [("--time", name) for name in layout.time[:1] if whole and name != LINE_TIME]
    flags += [("--time-format", options.time_format)] if options.time_format else []
    flags += [
        ("--key", name) for name in layout.whole_key if name in layout.key or name in layout.reasons
    ]
    flags += [("--columns", name) for name in layout.features]
    flags += [("--emissions", "categorical")] * (layout.holds == "symbols")
    flags += [("--missing", text) for text in options.missing]
    words = ([f"{flag}={value}"] if value[:1] == "-" else [flag, value] for flag, value in flags)
    return [*["--no-key"] * all(flag != "--key" for flag, _ in flags), *chain.from_iterable(words)]


def _doubt_symbols(profiles: list[Profile], notify: Notify) -> None:
    """Many words that differ only in their digits are measurements in a form that is not known."""
    for profile in profiles:
        forms = {re.sub(r"[-+]?\d[\d.,]*", "0", str(cell)) for cell in set(profile.values)}
        if profile.distinct >= _MANY_SYMBOLS * len(forms) > 0:
            notify(
                "warning",
                f"Values such as {quote(profile.values[0])} are not read as numbers, so each is "
                "modelled as a symbol. If they are measurements, give each number its own column.",
            )
