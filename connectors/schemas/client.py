"""The REST interface of Confluent's schema registry, which other registries offer too."""

from typing import Any, NamedTuple
from urllib.parse import quote

from ..core.errors import RunError
from ..login.http import Service, Unavailable, basic
from ..login.oauth import Tokens
from ..login.properties import Properties, Secret
from ..login.sasl import read_login
from ..login.tls import Tls

#: The registry's own codes for a subject, a version and a schema that it does not have.
_NOT_FOUND = (40401, 40402, 40403)
_MOST_REFERENCES = 200
_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"
_LOGIN_SOURCES = ("USER_INFO", "URL", "SASL_INHERIT")
_BEARER_SOURCES = ("STATIC_TOKEN", "OAUTHBEARER", "SASL_OAUTHBEARER_INHERIT")


class UnknownSchema(ValueError):
    """The registry has answered, and has no such schema."""


class Schema(NamedTuple):
    kind: str
    text: str
    #: By the name that it is referred to by, the text of each schema that this one needs. Each
    #: comes after those that it needs itself.
    references: dict[str, str]


class RegistryClient:
    """`Unavailable` may pass. Any other `RunError` will not."""

    def __init__(self, file: Properties) -> None:
        own = file.under("schema.registry.")
        urls = (own.get("url") or "").split(",")
        secure = any(url.strip().lower().startswith("https") for url in urls)
        tls = Tls.read(own if secure else own.holding({}))
        self._services = [Service("the schema registry", url, tls, file) for url in urls]
        self._headers = {"Accept": _ACCEPT}
        self._tokens: Tokens | None = None
        self._read_login(file, own, tls)

    def schema(self, number: int | str) -> Schema:
        """By its id, or by its GUID."""
        path = f"/schemas/{'ids' if isinstance(number, int) else 'guids'}/{number}"
        found = self._get(path, f"schema {number}")
        kind, references = found.get("schemaType") or "AVRO", dict[str, str]()
        form = "format=serialized" * (kind == "PROTOBUF")
        if form:
            found = self._get(f"{path}?{form}", f"schema {number}")
        if kind != "JSON":
            self._follow(found, form, references, set())
        return Schema(kind, found["schema"], references)

    def _follow(self, schema: Any, form: str, references: dict[str, str], seen: set[str]) -> None:
        for one in schema.get("references") or ():
            if (name := one["name"]) not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(name)
                path = f"/subjects/{quote(one['subject'], '')}/versions/{int(one['version'])}"
                query = "&".join(filter(None, ["deleted=true", form]))
                found = self._get(f"{path}?{query}", f"version {one['version']} of {name}")
                self._follow(found, form, references, seen)
                references[name] = found["schema"]

    def _get(self, path: str, what: str) -> dict[str, Any]:
        service = self._services[0]
        headers = self._headers | (basic(service.login) if service.login else {})
        if self._tokens is not None:
            headers["Authorization"] = f"Bearer {self._tokens.get()}"
        try:
            status, answer = service.request(path, headers)
        except Unavailable:
            self._services.append(self._services.pop(0))
            raise
        if status == 200 and isinstance(answer.get("schema"), str):
            return answer
        if status in (401, 403):
            raise RunError(
                f"{service.name} refused the login (HTTP status {status}); check the password in "
                "basic.auth.user.info, or the bearer.auth settings, in --kafka-config"
            )
        # An older registry knows no GUIDs, and says so with a plain 404.
        code = answer.get("error_code")
        if status == 404 and (code in _NOT_FOUND or (code == 404 and "/guids/" in path)):
            raise UnknownSchema(f"{what} is unknown to {service.name}")
        # So answers a proxy whose registry is restarting.
        raise Unavailable(
            f"{service.name} answers with HTTP status {status} and no schema "
            "(is schema.registry.url right?)"
        )

    def _read_login(self, file: Properties, own: Properties, tls: Tls) -> None:
        """Java's client takes each of these with or without `schema.registry.` in front."""

        def setting(name: str) -> str:
            return own.get(name) or file.get(name) or ""

        def source(name: str, allowed: tuple[str, ...]) -> str:
            return file.holding({name: setting(name)}).choice((name,), allowed)

        if source("basic.auth.credentials.source", _LOGIN_SOURCES) == "SASL_INHERIT":
            login = read_login(file)
            self._headers |= basic(f"{login.username}:{login.password}")
        elif user_info := setting("basic.auth.user.info"):
            self._headers |= basic(user_info)
        if source("bearer.auth.credentials.source", _BEARER_SOURCES) == "SASL_OAUTHBEARER_INHERIT":
            self._tokens = read_login(file).tokens
        elif url := setting("bearer.auth.issuer.endpoint.url"):
            client, secret = setting("bearer.auth.client.id"), setting("bearer.auth.client.secret")
            scope = setting("bearer.auth.scope") or None
            self._tokens = Tokens.shared(url, client, Secret(secret), scope, tls, file)
        elif token := setting("bearer.auth.token"):
            self._headers["Authorization"] = f"Bearer {token}"
        for header, name in (
            ("target-sr-cluster", "bearer.auth.logical.cluster"),
            ("Confluent-Identity-Pool-Id", "bearer.auth.identity.pool.id"),
        ):
            self._headers |= {header: setting(name)} if setting(name) else {}
        if not all(text.isascii() and text.isprintable() for text in self._headers.values()):
            raise file.error("a bearer.auth setting has a character that HTTP does not allow")
