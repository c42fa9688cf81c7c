"""`mqtt://host:port/filter`, and `mqtts://` for TLS."""

import re
from dataclasses import dataclass
from itertools import combinations, zip_longest
from typing import Self

from ..core.errors import UsageError

_FORM = "mqtt://host:port/topic"
_SERVER = re.compile(r"(?:([\w.-]+)|\[([0-9A-Fa-f:.]+)\])(?::([0-9]{1,5}))?")
_PORTS = {"mqtt": 1883, "mqtts": 8883}
MAX_TOPIC_BYTES = 65_535


@dataclass(frozen=True)
class Address:
    """A broker, and a source's filters or a target's prefix."""

    host: str
    port: int
    tls: bool
    path: str

    @classmethod
    def parse(cls, url: str) -> Self:
        # No message here repeats the address, since a wrong one may hold a password.
        scheme, _, rest = url.partition("://")
        server, _, path = rest.partition("/")
        if "@" in server or re.search(r"[?&](?:user|pass)\w*=", rest):
            raise UsageError(
                f"an MQTT address is {_FORM}; a login goes in the file that --mqtt-config names"
            )
        match = _SERVER.fullmatch(server)
        port = int(match[3] or _PORTS[scheme.lower()]) if match else 0
        if match is None or not 0 < port < 65536:
            raise UsageError(f"the MQTT address has a wrong host or port; write it as {_FORM}")
        if not path:
            raise UsageError(f"the MQTT address names no topic; write it as {_FORM}")
        if not path.isprintable() or len(path.encode()) > MAX_TOPIC_BYTES:
            raise UsageError(
                f"an MQTT topic is printable text, of {MAX_TOPIC_BYTES:,} bytes at most"
            )
        return cls(match[1] or match[2], port, scheme.lower() == "mqtts", path)

    @property
    def broker(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"the MQTT broker at {host}:{self.port}"

    def filters(self) -> list[str]:
        filters = list(dict.fromkeys(self.path.split(",")))
        for one in filters:
            if not one or not re.fullmatch(r"(?:(?:\+|[^/+#]*)/)*(?:[+#]|[^/+#]*)", one):
                raise UsageError(
                    "in an MQTT filter, + stands for one whole level and # for all the last ones, "
                    "as in home/+/power and home/#"
                )
        for one, other in combinations(filters, 2):
            if _overlap(one, other):
                raise UsageError(f"{one} and {other} overlap, so a message could come twice")
        return filters

    def prefix(self) -> str:
        if re.search("[+#]", self.path) or self.path.startswith("$"):
            raise UsageError("an MQTT target is a topic with no + or #, and no $ in front")
        return self.path.removesuffix("/")

    def hears(self, target: "Address") -> bool:
        """Whether this source would read what is written to `target`."""
        return self._place() == target._place() and any(
            _overlap(one, f"{target.prefix()}/#") for one in self.filters()
        )

    def _place(self) -> tuple[str, int]:
        return re.sub(r"^(127\.0\.0\.1|::1)$", "localhost", self.host.lower()), self.port


def _overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters."""
    one, other = (re.sub(r"^\$share/[^/]+/", "", text) for text in (one, other))
    if one.startswith("$") != other.startswith("$"):
        return False
    for levels in zip_longest(one.split("/"), other.split("/")):
        if "#" in levels:
            return True
        if None in levels or ("+" not in levels and levels[0] != levels[1]):
            return False
    return True
