"""How to log in to a cluster, for both Kafka clients."""

from dataclasses import dataclass
from typing import Any, Self

from kafka.net.sasl.oauth import AbstractTokenProvider

from ..login.oauth import Tokens
from ..login.properties import Properties
from ..login.sasl import Login, read_login
from ..login.tls import Tls

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")

# How long a dead Quix worker holds up its partitions. Shorter takes a pause for a death.
_SESSION_TIMEOUT_MS = 15_000
_TRANSACTION_TIMEOUT_MS = 30_000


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
            *("sasl.jaas.config", "sasl.password", "sasl.oauthbearer.token.endpoint.url"),
            *("ssl.truststore.location", "ssl.ca.location"),
        ):
            raise properties.error(
                "it has SASL or TLS settings but no security.protocol, such as SASL_SSL or SSL"
            )
        protocol = properties.choice(("security.protocol",), _PROTOCOLS)
        return cls(
            protocol=protocol,
            client_id=properties.get("client.id") or "streamhmm",
            tls=Tls.read(properties) if protocol.endswith("SSL") else None,
            login=read_login(properties) if protocol.startswith("SASL") else None,
            session_timeout_ms=properties.whole("session.timeout.ms", _SESSION_TIMEOUT_MS),
            transaction_timeout_ms=properties.whole(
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
        if self.login and self.login.tokens:
            provider = _TokenProvider(self.login.tokens, self.login.extensions)
            settings["sasl_oauth_token_provider"] = provider
        return settings

    def librdkafka(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"security.protocol": self.protocol, "client.id": self.client_id}
        if self.tls:
            settings |= self.tls.librdkafka()
        if self.login and self.login.tokens:
            settings["sasl.mechanism"] = self.login.mechanism
            settings |= _oidc(self.login.tokens, self.login.extensions)
        elif self.login:
            settings["sasl.mechanism"] = self.login.mechanism
            settings["sasl.username"] = self.login.username
            settings["sasl.password"] = self.login.password
        return settings


class _TokenProvider(AbstractTokenProvider):
    """kafka-python asks on its network thread, so this never waits."""

    def __init__(self, tokens: Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    def token(self) -> str:
        return self._tokens.current()

    def extensions(self) -> dict[str, str]:
        return self._extensions


def _oidc(tokens: Tokens, extensions: dict[str, str]) -> dict[str, Any]:
    """librdkafka fetches and renews tokens by itself, even for a client that nobody polls."""
    settings = {
        "method": "oidc",
        "client.id": tokens.client_id,
        "client.secret": tokens.secret,
        "token.endpoint.url": tokens.service.url,
        "scope": tokens.scope,
        "extensions": ",".join(map("=".join, extensions.items())),
    }
    named = {f"sasl.oauthbearer.{name}": value for name, value in settings.items() if value}
    trust = tokens.service.tls.librdkafka().items()
    return named | {f"https{name[3:]}": pem for name, pem in trust if name.startswith("ssl.ca.")}
