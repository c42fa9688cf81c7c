"""OAuth 2.0 access tokens, by the client credentials grant (RFC 6749, section 4.4)."""

import math
import re
import threading
import time
import weakref
from base64 import urlsafe_b64decode
from contextlib import suppress
from typing import Any, ClassVar, Self
from urllib.parse import urlencode

import orjson

from ..core.errors import RunError
from .http import Service, basic
from .properties import Properties, Secret
from .tls import Tls

#: The share of its life after which a token is renewed. Kafka's client logs in again at 0.85.
_RENEW_AT = 0.6
_RETRY_SECONDS = 1.0
#: For a token that does not say how long it lasts.
_USUAL_SECONDS = 300.0


class Tokens:
    """Keeps a token fresh, on a thread that lasts as long as anyone holds this object."""

    _in_use: ClassVar[weakref.WeakValueDictionary[Any, Any]] = weakref.WeakValueDictionary()

    def __init__(self, service: Service, client_id: str, secret: Secret, scope: str | None) -> None:
        self.service, self.client_id, self.secret, self.scope = service, client_id, secret, scope
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0
        self._lock = threading.Lock()
        self._failing = False
        self._news: str | None = None

    @classmethod
    def shared(
        cls, url: str, client: str, secret: Secret, scope: str | None, tls: Tls, file: Properties
    ) -> Self:
        """One for all the clients of a process that log in alike."""
        new = cls(Service("the token endpoint", url, tls, file), client, secret, scope)
        return cls._in_use.setdefault((url, client, secret, scope, tls), new)

    def get(self) -> str:
        """A token that has not expired, fetched now if need be. Failure is a `RunError`."""
        if time.time() >= self._expires_at:
            self._renew()
        return self._token

    def current(self) -> str:
        """The latest token, with no wait."""
        return self._token

    def news(self) -> str | None:
        """Why renewal fails, once for each spell of failures."""
        news, self._news = self._news, None
        return news

    def _renew(self) -> None:
        with self._lock:
            if (began := time.time()) < self._renew_at:
                return
            first, (self._token, seconds) = not self._token, self._fetch()
            self._renew_at, self._expires_at = began + _RENEW_AT * seconds, began + seconds
        if first:
            weak = weakref.ref(self)
            threading.Thread(target=_keep, args=[weak], name="streamhmm-oauth", daemon=True).start()

    def _renew_if_due(self) -> float:
        """Returns how long to wait before the next look."""
        try:
            self._renew()
            self._failing = False
            return min(max(self._renew_at - time.time(), 0.1), _RETRY_SECONDS)
        except RunError as error:
            self._news = self._news if self._failing else str(error)
            self._failing = True
            return min(max(abs(self._expires_at - time.time()) / 8, _RETRY_SECONDS), 10.0)

    def _fetch(self) -> tuple[str, float]:
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        headers = basic(f"{self.client_id}:{self.secret}")
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        headers["Accept"] = "application/json"
        status, answer = self.service.request("", headers, urlencode(form))
        token, code = answer.get("access_token"), str(answer.get("error"))
        if status == 200 and isinstance(token, str) and re.fullmatch(r"[!-~]+", token):
            return token, _lifetime(token, answer.get("expires_in"))
        # Only the standard's own codes are quoted, since a server may echo what it was sent.
        known = re.fullmatch(r"(invalid|unauthorized|unsupported)_[a-z_]{1,12}", code)
        raise RunError(
            f"{self.service.name} gave the client {self.client_id!r} no token "
            f"({code if known else f'HTTP status {status}'}); check the client's id, secret and "
            "scope, and the endpoint's address"
        )


def _keep(weak: weakref.ref[Tokens]) -> None:
    while (tokens := weak()) is not None:
        pause = tokens._renew_if_due()
        del tokens
        time.sleep(pause)


def _lifetime(token: str, expires_in: Any) -> float:
    """The shorter of what the answer and the token itself say, where that makes sense."""
    spans = []
    with suppress(TypeError, ValueError):
        spans.append(float(expires_in))
    with suppress(TypeError, ValueError, LookupError):
        spans.append(
            orjson.loads(urlsafe_b64decode(token.split(".")[1] + "=="))["exp"] - time.time()
        )
    return min((span for span in spans if 0 < span < math.inf), default=_USUAL_SECONDS)
