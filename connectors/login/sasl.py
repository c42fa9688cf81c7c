"""The SASL login in a Kafka client's settings."""

import re
from dataclasses import dataclass, field

from .oauth import Tokens
from .properties import Properties, Secret
from .tls import Tls

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_JAAS_OPTION = re.compile(
    r"""([\w.]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^\s;"']+))"""
)


@dataclass(frozen=True)
class Login:
    """With OAUTHBEARER, the username is a client's id and the password its secret."""

    mechanism: str
    username: str
    password: Secret
    tokens: Tokens | None = None
    extensions: dict[str, str] = field(default_factory=dict)


def read_login(properties: Properties) -> Login:
    mechanism = properties.choice(("sasl.mechanism", "sasl.mechanisms"), _MECHANISMS)
    jaas = {
        name: re.sub(r"\\(.)", r"\1", double or single) or bare
        for name, double, single, bare in _JAAS_OPTION.findall(
            properties.get("sasl.jaas.config") or ""
        )
    }
    if mechanism == "OAUTHBEARER":
        return _read_oauth(properties, jaas)
    username = properties.get("sasl.username") or jaas.get("username")
    password = properties.get("sasl.password") or jaas.get("password")
    if not username or not password:
        raise properties.error(
            "SASL needs a username and a password, in sasl.jaas.config "
            "or as sasl.username and sasl.password"
        )
    return Login(mechanism, username, Secret(password))


def _read_oauth(properties: Properties, jaas: dict[str, str]) -> Login:
    own = properties.under("sasl.oauthbearer.")

    def setting(name: str, *in_jaas: str) -> str | None:
        """As Java 4.1, librdkafka, earlier Java and Strimzi spell it."""
        return own.get(*name.split()) or next(filter(None, map(jaas.get, in_jaas)), None)

    url = setting("token.endpoint.url", "oauth.token.endpoint.uri")
    client = setting("client.credentials.client.id client.id", "clientId", "oauth.client.id")
    secret = setting(
        "client.credentials.client.secret client.secret", "clientSecret", "oauth.client.secret"
    )
    if not (url and client and secret):
        raise properties.error(
            "OAUTHBEARER needs sasl.oauthbearer.token.endpoint.url, and a client's id and secret: "
            "clientId and clientSecret in sasl.jaas.config, or sasl.oauthbearer.client.id and "
            "sasl.oauthbearer.client.secret"
        )
    extensions = dict(re.findall(r"([^\s,=]+)=([^,]*)", own.get("extensions") or ""))
    extensions |= {n.partition("_")[2]: v for n, v in jaas.items() if n.startswith("extension_")}
    authority = properties.get("https.ca.location")
    tls = Tls.read(properties.holding({"ssl.ca.location": authority} if authority else jaas))
    scope = setting("scope", "scope", "oauth.scope")
    tokens = Tokens.shared(url, client, Secret(secret), scope, tls, properties)
    return Login("OAUTHBEARER", client, Secret(secret), tokens, extensions)
