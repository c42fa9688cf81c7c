"""Keeps to the keys and features of stored models, where a pipe brings more readings for them."""

from dataclasses import replace

from ...core.source import SourceOptions
from ..values.cells import to_words
from .layout import OWN_KEY
from .profile import Sample


def with_precedent(sample: Sample, options: SourceOptions) -> SourceOptions:
    """Fill in the options that were left out, as far as this sample has the same columns."""
    if not options.precedent:
        return options
    columns, keys = sample.table.columns, {key for key in options.precedent["keys"] if key}
    features = tuple(name for name in options.precedent["features"] if name in columns)
    # A record may bring a field that is new, and that should still be taken in.
    if not (options.columns or sample.records or options.symbols):
        options = replace(options, columns=features)
    if options.key or options.no_key:
        return options
    if not keys:
        return replace(options, no_key=True)
    free = [name for name in columns if name not in (*features, OWN_KEY)]
    named = [name for name in free if any(f",{name}=" in f",{key}" for key in keys)]
    named.sort(key=lambda name: max(f",{key}".find(f",{name}=") for key in keys))
    alone = [name for name in free if not keys.isdisjoint(to_words(columns[name])[0])]
    if sample.named_series or "_measurement" in columns:
        return options
    return replace(options, key=tuple(alone[:1] or named * (len(named) > 1)))
