"""Finds a log's earlier files, under the names that rotation has given them."""

import os
import re
from contextlib import suppress
from pathlib import Path

from .disk_file import DiskFile

_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$")
#: Rotation counts down toward the present with small numbers, and up with dates.
_LARGEST_GENERATION = 9999


def find_again(path: Path, inode: int, offset: int, digest: int) -> DiskFile | None:
    """The file that holds the text read so far, opened just after it."""
    beside = _beside(path)
    same = [other for other, status in beside.items() if status.st_ino == inode]
    related = [other for other in beside if other.name.startswith(path.name.partition(".")[0])]
    related.sort(key=lambda other: -beside[other].st_mtime_ns)
    # Every file begins with the empty text, so there only the inode can tell.
    for other in dict.fromkeys([*same, path, *related] if offset else [*same, path]):
        with suppress(OSError):
            file = DiskFile(other)
            if file.seek(offset, digest):
                return file
            file.close()
    return None


def successor(path: Path, file: DiskFile) -> Path:
    """What was written after `file`: the next rotated file that is named alike, else `path`."""
    beside = _beside(path)
    now = next(
        (other for other, status in beside.items() if status.st_ino == file.inode), file.path
    )
    if now == path:
        return path
    age = _age(now, file.stat())
    later = [
        (_age(other, status), other)
        for other, status in beside.items()
        if _pattern(other, path) == _pattern(now, path)
        and _uncompressed_name(other) not in (path.name, _uncompressed_name(now))
    ]
    return min((entry for entry in later if entry[0] > age), default=(age, path))[1]


def _beside(path: Path) -> dict[Path, os.stat_result]:
    found = {}
    with suppress(OSError), os.scandir(path.parent) as entries:
        for entry in entries:
            with suppress(OSError):
                if entry.is_file(follow_symlinks=False):
                    found[path.with_name(entry.name)] = entry.stat()
    return found


def _uncompressed_name(path: Path) -> str:
    return _COMPRESSED.sub("", path.name)


def _pattern(rotated: Path, path: Path) -> str:
    """The name without the numbers that rotation adds. Those of `sensor1` and `sensor2` stay."""
    name = _uncompressed_name(rotated)
    stem = path.stem if name.startswith(path.stem) else name
    return stem + re.sub(r"(?<=\D)\d+", "0", name.removeprefix(stem))


def _age(path: Path, status: os.stat_result) -> tuple[int, list[int]]:
    """Sorts the oldest first. The name decides between files written in one tick of the clock."""
    numbers = [int(digits) for digits in re.findall(r"\d+", path.name)]
    dated = len(numbers) > 2 or max(numbers, default=0) > _LARGEST_GENERATION
    return status.st_mtime_ns, numbers if dated else [-number for number in numbers]
