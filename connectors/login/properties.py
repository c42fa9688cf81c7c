"""A file of settings: by default a `client.properties`, in Java's spelling or librdkafka's."""

import re
from copy import copy
from pathlib import Path
from typing import Self

import javaproperties

from ..core.errors import UsageError

_MAX_BYTES = 1 << 20
#: Settings that Java's client does not have, which mark a file as librdkafka's.
_LIBRDKAFKA = (
    r"sasl\.(?:username|password|mechanisms|oauthbearer\.client\.(?:id|secret))"
    r"|ssl\.(?:ca|certificate|key|crl)\.location"
)
#: Kafka Connect, Streams and MirrorMaker put a client's role before its settings.
_FOR_A_ROLE = re.compile(
    r"(?:main\.)?(?:consumer|producer|admin)\.(?:override\.)?((?:security|sasl|ssl)\..+)"
)


class Secret(str):
    """Text that stays out of a `repr`, as kafka-python logs its settings in one."""

    def __repr__(self) -> str:
        return "'[hidden]'"


class Properties:
    """The file's values. Its errors name a setting, and never quote the file."""

    flag = "--kafka-config"

    def __init__(self, path: str | None) -> None:
        self.path = path
        self._values = {} if path is None else self._parse(self._read(path))

    def under(self, prefix: str) -> Self:
        """The settings that begin with `prefix`, without it."""
        values = self._values.items()
        return self.holding({n.removeprefix(prefix): v for n, v in values if n.startswith(prefix)})

    def holding(self, values: dict[str, str]) -> Self:
        """Other settings, whose errors name this file."""
        other = copy(self)
        other._values = values
        return other

    def get(self, *names: str) -> str | None:
        """The value of the first of `names` that is set, even if to nothing."""
        return next((self._values[name] for name in names if name in self._values), None)

    def choice(self, names: tuple[str, ...], allowed: tuple[str, ...]) -> str:
        """A value that must be one of `allowed`, the first of which is the default."""
        value = (self.get(*names) or allowed[0]).upper()
        if value not in allowed:
            raise self.error(f"{names[0]} must be one of {', '.join(allowed)}")
        return value

    def whole(self, name: str, default: int, unit: str = "milliseconds") -> int:
        value = self.get(name) or str(default)
        if not re.fullmatch(r"[1-9][0-9]{0,8}", value):
            raise self.error(f"{name} must be a whole number of {unit}")
        return int(value)

    def error(self, reason: str) -> UsageError:
        return UsageError(f"{self.path}: {reason}")

    def _read(self, path: str) -> str:
        try:
            with Path(path).expanduser().open("rb") as file:
                data = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise UsageError(f"cannot read {self.flag} {path}: {error.strerror}") from None
        if len(data) > _MAX_BYTES or b"\0" in data:
            raise self.error("this is not a text file of name=value lines")
        try:
            return data.decode("utf-8-sig")
        except UnicodeDecodeError:
            return data.decode("latin-1")

    def _parse(self, text: str) -> dict[str, str]:
        try:
            values = javaproperties.loads(_keep_backslashes(text))
        except ValueError:
            raise self.error(r"a \u escape is broken; write a backslash as \\") from None
        return self._without_roles({name: value.strip() for name, value in values.items()})

    def _without_roles(self, values: dict[str, str]) -> dict[str, str]:
        """Let `consumer.security.protocol` stand for `security.protocol`, where that is absent."""
        origins: dict[str, str] = {}
        for name, value in values.items():
            if (match := _FOR_A_ROLE.fullmatch(name)) and match[1] not in values:
                other = origins.setdefault(match[1], name)
                if values[other] != value:
                    raise self.error(f"{other} and {name} differ; set {match[1]} to the one to use")
        values |= {plain: values[name] for plain, name in origins.items()}
        for name in values if "security.protocol" not in values else ():
            # Going on would connect in plain text, with no login.
            if name.lower().replace("_", ".").endswith("security.protocol"):
                raise self.error(f"{name} is not read; write plain names, as security.protocol")
        return values


def _keep_backslashes(text: str) -> str:
    """librdkafka has no escapes, so in its settings a lone backslash stands for itself."""

    def lines(names: str) -> re.Pattern[str]:
        return re.compile(rf"^[ \t]*(?:[\w.]+\.)?(?:{names})[ \t]*=.*", re.MULTILINE)

    if not lines(_LIBRDKAFKA).search(text):
        return text
    literal = lines(rf"{_LIBRDKAFKA}|ssl\.key(?:store)?\.password")
    return literal.sub(lambda line: re.sub(r"\\\\?", r"\\\\", line[0]), text)
