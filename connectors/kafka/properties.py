"""A `client.properties` file, in the spelling of the Java client or of librdkafka."""

import re
from pathlib import Path

import javaproperties

from ..core.errors import UsageError

_MAX_BYTES = 1 << 20


class Secret(str):
    """Text that stays out of a `repr`, as kafka-python logs its settings in one."""

    def __repr__(self) -> str:
        return "'[hidden]'"


class Properties:
    """The file's values. Its errors name a setting, and never quote the file."""

    def __init__(self, path: str | None) -> None:
        self.path = path
        self._values = {} if path is None else self._read(path)

    def get(self, *names: str) -> str | None:
        """The value of the first of `names` that is set, even if to nothing."""
        return next((self._values[name] for name in names if name in self._values), None)

    def choice(self, names: tuple[str, ...], allowed: tuple[str, ...]) -> str:
        """A value that must be one of `allowed`, the first of which is the default."""
        value = (self.get(*names) or allowed[0]).upper()
        if value not in allowed:
            raise self.error(f"{names[0]} must be one of {', '.join(allowed)}")
        return value

    def milliseconds(self, name: str, default: int) -> int:
        value = self.get(name) or str(default)
        if not re.fullmatch(r"[1-9][0-9]{0,8}", value):
            raise self.error(f"{name} must be a whole number of milliseconds")
        return int(value)

    def error(self, reason: str) -> UsageError:
        return UsageError(f"{self.path}: {reason}")

    def _read(self, path: str) -> dict[str, str]:
        try:
            with Path(path).expanduser().open("rb") as file:
                data = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise UsageError(f"cannot read --kafka-config {path}: {error.strerror}") from None
        if len(data) > _MAX_BYTES or b"\0" in data:
            raise self.error("this is not a text file of name=value lines")
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        try:
            return {name: value.strip() for name, value in javaproperties.loads(text).items()}
        except ValueError:
            raise self.error(r"a \u escape is broken; write a backslash as \\") from None
