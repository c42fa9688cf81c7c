"""Files and standard input as sources."""

from ..base import Notify, Source, SourceOptions


def open_file(path: str, options: SourceOptions, notify: Notify) -> Source:
    """The source for a path, where "-" is standard input."""
    from .source import FileSource

    return FileSource(path, options, notify)
