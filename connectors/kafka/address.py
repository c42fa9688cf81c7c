"""`kafka://host:port[,…]/topic`, where a source may name several topics, or patterns."""

import re
from dataclasses import dataclass
from typing import Self
from zlib import crc32

from ..core.errors import UsageError

_FORM = "kafka://host:port[,host:port…]/topic"
_SERVER = re.compile(r"(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?")
_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_PATTERN = re.compile(r"[*+|^$\[(\\]")
#: Kafka's own topics and those of Quix workers, which no pattern is meant to match.
_INTERNAL = ("_", "changelog__", "repartition__")
_DEFAULT_PORT = 9092


@dataclass(frozen=True)
class Address:
    """A topic, and the brokers to ask for it."""

    servers: tuple[str, ...]
    topic: str

    @classmethod
    def parse(cls, url: str, several: bool = False) -> Self:
        # No message here repeats the address, since a wrong one may hold a password.
        if "@" in url or "?" in url:
            raise UsageError(
                f"a Kafka address is {_FORM}; a login and other settings go in the file "
                "that --kafka-config names"
            )
        servers, _, topic = url.partition("://")[2].partition("/")
        topic = topic.removesuffix("/")
        if not topic:
            raise UsageError(f"the Kafka address names no topic; write it as {_FORM}")
        address = cls(tuple(_server(text) for text in servers.split(",")), topic)
        if address.is_several and not several:
            raise UsageError("only a source can be several Kafka topics")
        for name in address.names:
            check_name(name, "a Kafka topic's name")
        try:
            address.matches("")
        except re.error as error:
            raise UsageError(f"the pattern of Kafka topics is wrong: {error.msg}") from None
        return address

    @property
    def is_several(self) -> bool:
        return "," in self.topic or bool(self.patterns)

    @property
    def names(self) -> list[str]:
        return [part for part in self.topic.split(",") if not _PATTERN.search(part)]

    @property
    def patterns(self) -> list[str]:
        """Regular expressions, as in Kafka's own tools. `plant-*` is taken for `plant-.*`."""
        parts = filter(_PATTERN.search, self.topic.split(","))
        return [re.sub(r"(?<![.\])])(?<!\\\w)\*", ".*", part) for part in parts]

    @property
    def label(self) -> str:
        """The topic, or for several, a name that could be a topic's and is theirs alone."""
        if not self.is_several:
            return self.topic
        text = ",".join(sorted(self.topic.split(",")))
        return f"{re.sub(r'[^A-Za-z0-9]+', '-', text)[:40].strip('-')}-{crc32(text.encode()):08x}"

    def matches(self, topic: str) -> bool:
        found = [pattern for pattern in self.patterns if re.fullmatch(pattern, topic)]
        return topic in self.names or bool(found and not topic.startswith(_INTERNAL))

    @property
    def brokers(self) -> str:
        return ",".join(self.servers)

    def __str__(self) -> str:
        return f"kafka://{self.brokers}/{self.topic}"


def check_name(name: str, what: str) -> None:
    """Refuse what Kafka would not take as a topic's name, or as part of one."""
    if not _NAME.fullmatch(name):
        raise UsageError(f"{what} has 1 to 249 letters, digits, dots, hyphens and underscores")


def _server(text: str) -> str:
    match = _SERVER.fullmatch(text.strip())
    port = int(match["port"] or _DEFAULT_PORT) if match else 0
    if match is None or not 0 < port < 65536:
        raise UsageError(f"the Kafka address has a wrong host or port; write it as {_FORM}")
    return f"{match['host']}:{port}"
