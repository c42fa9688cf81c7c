"""Requests to a web service that speaks JSON, with each failure sorted by whether it may pass."""

import ssl
from base64 import b64encode
from typing import Any
from urllib.parse import unquote

import orjson
import urllib3
from urllib3.exceptions import HTTPError, LocationParseError, SSLError

from ..core.errors import RunError
from .properties import Properties, Secret
from .tls import Tls, certificate_fault

_TIMEOUT = urllib3.Timeout(connect=2.0, read=5.0)
_MOST_BYTES = 16 << 20


class Unavailable(RunError):
    """A service gave no answer, and may give one later."""


class Service:
    """`what` names it in an error. Of its address, only the host and the port are ever shown."""

    def __init__(self, what: str, url: str, tls: Tls, properties: Properties) -> None:
        try:
            parts = urllib3.util.parse_url(url.strip())
        except LocationParseError:
            parts = urllib3.util.Url()
        if parts.scheme not in ("http", "https") or not parts.host:
            raise properties.error(f"the address of {what} must begin with http:// or https://")
        self.name = f"{what} at {parts.netloc}"
        #: `user:password`, if the address has it.
        self.login = Secret(unquote(parts.auth)) if parts.auth else None
        self.tls, self.url = tls, parts._replace(auth=None).url
        context = tls.context() if parts.scheme == "https" else None
        self._pool = urllib3.PoolManager(
            ssl_context=context,
            assert_hostname=None if tls.check_hostname else False,
            # One more try, for a kept connection that the server has closed.
            retries=urllib3.Retry(connect=0, read=1, other=0, redirect=False, status=0),
            timeout=_TIMEOUT,
        )

    def request(
        self, path: str, headers: dict[str, str], body: str | None = None
    ) -> tuple[int, dict[str, Any]]:
        """The status, and the JSON object that came with it, if any. With `body`, a POST."""
        url = self.url.rstrip("/") + path if path else self.url
        try:
            response = self._pool.request(
                "GET" if body is None else "POST",
                url,
                body=body,
                headers=headers,
                redirect=False,
                preload_content=False,
            )
            data = response.read(_MOST_BYTES)
            response.release_conn()
        except HTTPError as error:
            cause = getattr(error, "reason", error)
            inner = cause.args[0] if isinstance(cause, SSLError) and cause.args else None
            if isinstance(inner, ssl.SSLError) and (fault := certificate_fault(inner, self.name)):
                raise RunError(fault) from None
            raise Unavailable(f"{self.name} cannot be reached") from None
        if response.status >= 500 or response.status in (408, 429):
            raise Unavailable(f"{self.name} answers with HTTP status {response.status}")
        try:
            answer = orjson.loads(data)
        except orjson.JSONDecodeError:
            answer = {}
        return response.status, answer if isinstance(answer, dict) else {}


def basic(login: str) -> dict[str, str]:
    """The header for `user:password`."""
    return {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
