"""Lines for a person on standard error, and the summary on standard output."""

import os
import sys
import threading
from contextlib import suppress

from ..core.errors import RunError
from ..core.text import printable

_lock = threading.RLock()


def say(level: str, sentence: str) -> None:
    """One line on standard error. A log that cannot be written does not stop a run."""
    line = f"{level}: {printable(sentence)}"
    with _lock, suppress(OSError):
        if sys.stderr is not None:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()


def announce_compiling() -> None:
    """Have the first compilation explain the wait, and warn if its result cannot be kept."""
    from streamhmm.compiled.jit import on_first_compile

    def announce(kept: bool) -> None:
        if kept:
            say("note", "compiling for this machine; later runs like this one skip that")
        else:
            say("warning", "compiling at every start; set NUMBA_CACHE_DIR to a writable folder")

    on_first_compile(announce)


def emit(text: str, error_stream: bool = False) -> None:
    """Print a result. Unlike a note, one that cannot be written is a failure."""
    stream = sys.stderr if error_stream else sys.stdout
    if stream is None:
        raise RunError("cannot write the summary: the stream is closed")
    try:
        stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))
        stream.flush()
    except OSError as error:
        # Python would try again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        cause = "its reader closed the pipe" if type(error) is BrokenPipeError else error.strerror
        raise RunError(f"cannot write the summary: {cause}") from None
