"""`kafka://host:port[,…]/topic`."""

import re
from dataclasses import dataclass
from typing import Self

from ..core.errors import UsageError

_FORM = "kafka://host:port[,host:port…]/topic"
_SERVER = re.compile(r"(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?")
_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_DEFAULT_PORT = 9092


@dataclass(frozen=True)
class Address:
    """A topic, and the brokers to ask for it."""

    servers: tuple[str, ...]
    topic: str

    @classmethod
    def parse(cls, url: str) -> Self:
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
        check_name(topic, "a Kafka topic's name")
        return cls(tuple(_server(text) for text in servers.split(",")), topic)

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
