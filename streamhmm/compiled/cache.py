"""Where compiled kernels are kept between runs."""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (.*)", re.MULTILINE)
#: Numba raises if a kernel cannot be saved, so a disk with less room than this is not used.
_LEAST_FREE_BYTES = 20_000_000


@contextlib.contextmanager
def folder_for(source: str) -> Iterator[bool]:
    """Have the kernels of this file cached in its own folder. Gives False if none is writable."""
    folder, before = _folder(Path(source)), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or before)
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = before


def load_lightly() -> None:
    """Have our cached kernels loaded without the compiler, which takes a quarter of a second.

    Numba makes its compiler ready before it looks into the cache, though machine code needs only
    the runtime. This rests on its private parts, so only the version that was tested gets it.
    """
    if not numba.__version__.startswith("0.68."):
        return
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    usual = FunctionCache.load_overload

    def load(cache: Any, signature: Any, context: Any) -> Any:
        if cache._py_func.__module__.startswith("streamhmm."):
            rtsys.initialize(context)
            with cache._guard_against_spurious_io_errors():
                if (found := cache._load_overload(signature, context)) is not None:
                    return found
        return usual(cache, signature, context)

    FunctionCache.load_overload = load


def is_kept() -> bool:
    return _folder(Path(__file__)) is not None


@functools.cache
def _folder(source: Path) -> Path | None:
    """Numba notices a change to a kernel's own file alone, so the name covers what it imports."""
    digest = hashlib.sha256(b"".join(map(_read, sorted(_imported(source, set()), key=str))))
    chosen = numba.config.CACHE_DIR
    homes: list[str | Path] = (
        [chosen] if chosen else [_PACKAGE / "__pycache__", platformdirs.user_cache_dir()]
    )
    for home in homes:
        folder = Path(home, "streamhmm", f"{source.stem}-{digest.hexdigest()[:16]}")
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if shutil.disk_usage(folder).free > _LEAST_FREE_BYTES:
                _remove_damaged(folder)
                return folder
    return None


@functools.cache
def _read(source: Path) -> bytes:
    return source.read_bytes() if source.is_file() else b""


def _imported(source: Path, found: set[Path]) -> set[Path]:
    """Add this file, and those of the package that it imports, directly or not."""
    if source not in found:
        found.add(source)
        for other in _imports(source):
            _imported(other, found)
    return found


@functools.cache
def _imports(source: Path) -> list[Path]:
    paths = []
    for dots, module, names in _IMPORT.findall(_read(source)):
        place = os.path.join(source.parents[len(dots) - 1], *module.decode().split("."))
        inside = re.findall(r"\w+", names.decode()) if os.path.isdir(place) else []
        paths += [f"{place}.py", *(os.path.join(place, f"{name}.py") for name in inside)]
    return [Path(path) for path in paths if os.path.isfile(path)]


def _remove_damaged(folder: Path) -> None:
    """A power cut can leave a file cut short, which Numba would fail on. A pickle ends in "."."""
    for path in folder.glob("*/*.nb[ic]"):
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
            whole = file.read() == b"."
        if not whole:
            path.unlink()
