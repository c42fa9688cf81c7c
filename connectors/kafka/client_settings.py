"""How to log in to a cluster, for both Kafka clients."""

import re
from dataclasses import dataclass
from typing import Any, Self

from .properties import Properties, Secret
from .tls import Tls

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_JAAS_OPTION = re.compile(
    r"""([\w.]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^\s;"']+))"""
)

# How long a dead Quix worker holds up its partitions. Shorter takes a pause for a death.
_SESSION_TIMEOUT_MS = 15_000
_TRANSACTION_TIMEOUT_MS = 30_000


@dataclass(frozen=True)
class Login:
    """A SASL login."""

    mechanism: str
    username: str
    password: Secret


@dataclass(frozen=True)
class ClientSettings:
    """What a `client.properties` file says about connecting.

    The rest of such a file is about some other program's delivery, and is left alone.
    """

    protocol: str
    client_id: str
    tls: Tls | None
    login: Login | None
    session_timeout_ms: int
    transaction_timeout_ms: int

    @classmethod
    def read(cls, path: str | None) -> Self:
        properties = Properties(path)
        if not properties.get("security.protocol") and properties.get(
            "sasl.jaas.config", "sasl.password", "ssl.truststore.location", "ssl.ca.location"
        ):
            raise properties.error(
                "it has SASL or TLS settings but no security.protocol, such as SASL_SSL or SSL"
            )
        protocol = properties.choice(("security.protocol",), _PROTOCOLS)
        return cls(
            protocol=protocol,
            client_id=properties.get("client.id") or "streamhmm",
            tls=Tls.read(properties) if protocol.endswith("SSL") else None,
            login=_read_login(properties) if protocol.startswith("SASL") else None,
            session_timeout_ms=properties.milliseconds("session.timeout.ms", _SESSION_TIMEOUT_MS),
            transaction_timeout_ms=properties.milliseconds(
                "transaction.timeout.ms", _TRANSACTION_TIMEOUT_MS
            ),
        )

    def kafka_python(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"security_protocol": self.protocol, "client_id": self.client_id}
        if self.tls:
            settings["ssl_context"] = self.tls.context()
        if self.login:
            settings["sasl_mechanism"] = self.login.mechanism
            settings["sasl_plain_username"] = self.login.username
            settings["sasl_plain_password"] = self.login.password
        return settings

    def librdkafka(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"security.protocol": self.protocol, "client.id": self.client_id}
        if self.tls:
            settings |= self.tls.librdkafka()
        if self.login:
            settings["sasl.mechanism"] = self.login.mechanism
            settings["sasl.username"] = self.login.username
            settings["sasl.password"] = self.login.password
        return settings


def _read_login(properties: Properties) -> Login:
    mechanism = properties.choice(("sasl.mechanism", "sasl.mechanisms"), _MECHANISMS)
    jaas = {
        name: re.sub(r"\\(.)", r"\1", double or single) or bare
        for name, double, single, bare in _JAAS_OPTION.findall(
            properties.get("sasl.jaas.config") or ""
        )
    }
    username = properties.get("sasl.username") or jaas.get("username")
    password = properties.get("sasl.password") or jaas.get("password")
    if not username or not password:
        raise properties.error(
            "SASL needs a username and a password, in sasl.jaas.config "
            "or as sasl.username and sasl.password"
        )
    return Login(mechanism, username, Secret(password))
