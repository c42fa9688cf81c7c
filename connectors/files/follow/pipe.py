"""Standard input and named pipes, read by a thread so that silence never blocks the run."""

import io
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from queue import Empty, Full, Queue
from typing import Any

from .byte_stream import PATIENCE, End
from .compression import READ_BYTES, Transcoder, decompressed

_PIECE = 1 << 16


class Pipe:
    live = True

    def __init__(self, path: str) -> None:
        self._pieces: Queue[bytes | End | Exception] = Queue(2 * READ_BYTES // _PIECE)
        self._last: End | Exception | None = None
        self._closed = threading.Event()
        self._count = 0
        threading.Thread(
            target=self._pump, args=(path,), name="streamhmm-pipe", daemon=True
        ).start()

    def read(self) -> bytes | End:
        pieces: list[bytes] = []
        size = 0
        with suppress(Empty):
            while self._last is None and size <= READ_BYTES - 2 * _PIECE:
                piece = self._pieces.get(block=not pieces, timeout=PATIENCE)
                if isinstance(piece, bytes):
                    pieces.append(piece)
                    size += len(piece)
                else:
                    self._last = piece
        if pieces or self._last is None:
            self._count += size
            return b"".join(pieces)
        if isinstance(self._last, Exception):
            raise self._last
        return self._last

    def progress(self) -> tuple[int, int | None]:
        return self._count, None

    def close(self) -> None:
        self._closed.set()

    def _pump(self, path: str) -> None:
        try:
            with ExitStack() as stack:
                named = None if path == "-" else stack.enter_context(open(path, "rb", buffering=0))
                file = io.BufferedReader(_Raw(named.read if named else _standard_input()), _PIECE)
                content, transcoder = decompressed(file, file.peek(8)), Transcoder()
                while (piece := content.read1(_PIECE)) and self._put(transcoder.convert(piece)):
                    pass
            self._put(End.ALL)
        except Exception as error:
            self._put(error)

    def _put(self, piece: bytes | End | Exception) -> bool:
        while not self._closed.is_set():
            with suppress(Full):
                self._pieces.put(piece, timeout=PATIENCE)
                return True
        return False


def _standard_input() -> Callable[[int], bytes]:
    """Reads the descriptor: a thread that waits inside `sys.stdin` aborts Python's exit."""
    if sys.stdin is None:
        raise OSError("it is closed")
    try:
        descriptor = sys.stdin.fileno()
    except io.UnsupportedOperation:
        return sys.stdin.buffer.read
    return lambda size: os.read(descriptor, size)


class _Raw(io.RawIOBase):
    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._read(len(buffer))
        buffer[: len(piece)] = piece
        return len(piece)
