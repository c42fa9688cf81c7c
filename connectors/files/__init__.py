"""Files and standard input as sources.

Bytes come from `follow`, and a reader of `formats` cuts them into records, for which delimited text
and workbooks need `layout`. The package `decode` gives the records their meaning.
"""

from .source import FileSource as open_file

__all__ = ["open_file"]
