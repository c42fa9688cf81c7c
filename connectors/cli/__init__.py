"""The streamhmm command."""

import gc
import logging
import os
import sys
from collections.abc import Sequence

import click

from ..core.errors import RunError, UsageError
from .commands import streamhmm
from .terminal import say


def main() -> None:
    """The entry point, which may treat the process as its own."""
    # The matrices are tiny, and the threads of BLAS would only spin beside ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and Kafka's messages make many objects and few cycles, so look for cycles less often.
    gc.set_threshold(400_000, 10, 10)
    # The reader and the learner each need the GIL only briefly between kernels, but often.
    sys.setswitchinterval(0.0005)
    # After it has seen a block this large, glibc reuses a batch's buffers instead of mapping anew.
    bytes(30 << 20)
    # It would talk of its font cache, in lines that are no note, warning or error.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    status = invoke(sys.argv[1:])
    gc.freeze()  # Python would otherwise search every model for cycles, several times, as it ends.
    sys.exit(status)


def invoke(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit status. Any failure becomes one line."""
    try:
        return streamhmm.main(arguments, "streamhmm", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        say("error", error.format_message())
        return error.exit_code
    except RunError as error:
        say("error", str(error))
        return 2 if isinstance(error, UsageError) else 1
    except click.Abort:
        say("error", "interrupted")
    except MemoryError:
        say("error", "out of memory")
    except Exception as error:
        if os.environ.get("STREAMHMM_TRACEBACK"):
            raise
        fault = f"{type(error).__name__}: {error}"
        say("error", f"a fault in streamhmm ({fault}); STREAMHMM_TRACEBACK=1 shows where")
    return 1
