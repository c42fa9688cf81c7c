"""Files and standard input as sources.

Bytes come from a feed (`pipe`, `tail`), are cut into records by a reader (`delimited`,
`json_text`) or come as tables already (`parquet`, `xlsx`), and get their meaning from `roles`.
"""

from ..core.source import Notify, Source, SourceOptions


def open_file(path: str, options: SourceOptions, notify: Notify) -> Source:
    """The source for a path, where "-" is standard input. Its content decides the format."""
    from .source import FileSource

    return FileSource(path, options, notify)
