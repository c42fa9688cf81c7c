"""Standard input and named pipes, read by a thread so that silence never blocks the run."""

import io
import sys
import threading
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any

from .compression import READ_BYTES, Transcoder, decompressed
from .tail import PATIENCE, End

_PIECE = 1 << 16


class Pipe:
    live, file, compressed = True, None, False

    def __init__(self, path: str) -> None:
        self._pieces: Queue[bytes | End | Exception] = Queue(2 * READ_BYTES // _PIECE)
        self._last: End | Exception | None = None
        self._text, self._count, self._closed = bytearray(), 0, False
        threading.Thread(target=self._pump, args=[path], name="streamhmm-pipe", daemon=True).start()

    def peek(self) -> bytes | End:
        """The next text, which is empty if none came within `PATIENCE`."""
        with suppress(Empty):
            while self._last is None and len(self._text) <= READ_BYTES - 2 * _PIECE:
                piece = self._pieces.get(block=not self._text, timeout=PATIENCE)
                if isinstance(piece, bytes):
                    self._text += piece
                else:
                    self._last = piece
        if self._text or self._last is None:
            return bytes(self._text)
        if isinstance(self._last, Exception):
            raise self._last
        return self._last

    def read(self) -> bytes | End:
        text = self.peek()
        self._text, self._count = bytearray(), self._count + len(self._text)
        return text

    def progress(self) -> tuple[int, int | None]:
        return self._count, None

    def close(self) -> None:
        self._closed = True

    def _pump(self, path: str) -> None:
        try:
            with _open(path) as file:
                content, transcoder = decompressed(file, file.peek(8)), Transcoder()
                self.compressed = content is not file
                while not self._closed and (piece := content.read1(_PIECE)):
                    self._put(transcoder.convert(piece))
            self._put(End.ALL)
        except Exception as error:
            self._put(error)

    def _put(self, piece: bytes | End | Exception) -> None:
        while not self._closed:
            with suppress(Full):
                return self._pieces.put(piece, timeout=PATIENCE)


def _open(path: str) -> Any:
    """Opened anew, since a thread that waits inside `sys.stdin` aborts Python's exit."""
    if path == "-" and sys.stdin is None:
        raise OSError("it is closed")
    try:
        return open(sys.stdin.fileno() if path == "-" else path, "rb", _PIECE, closefd=path != "-")
    except io.UnsupportedOperation:  # a host program's stand-in, which is in memory
        return io.BufferedReader(io.BytesIO(sys.stdin.buffer.read()))
