"""One POST. Any part of an address may be a secret, so no message here quotes it.

The standard library's client is used because the others write the address to their own logs.
"""

import base64
import os
import ssl
from http.client import HTTPException
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

_TIMEOUT_SECONDS = 10


class Failure(NamedTuple):
    cause: str
    status: int | None = None
    #: How long the receiver asked to be left alone.
    seconds: float = 0.0


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would hand the login to another host, and turn the POST into a GET."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Endpoint:
    """A user and password in the address are sent as basic authentication."""

    def __init__(self, url: str, path_ending: str = "") -> None:
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        path = parts.path
        if path_ending:
            path = path.rstrip("/").removesuffix(path_ending) + path_ending
        path, query = (quote(text, safe="%/:@!$&'()*+,;=?[]") for text in (path, parts.query))
        self._url = parts._replace(netloc=host, path=path, query=query, fragment="").geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "streamhmm"}
        if login:
            pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        self._opener = build_opener(_NoRedirects)

    def post(self, body: bytes) -> Failure | None:
        try:
            self._opener.open(
                Request(self._url, body, self._headers), None, _TIMEOUT_SECONDS
            ).close()
        except HTTPError as reply:
            with reply:
                wait = reply.headers.get("Retry-After", "")
            return Failure(f"it answers {reply.code}", reply.code, wait.isdecimal() and float(wait))
        except (OSError, HTTPException, ValueError) as error:
            return Failure(_cause(getattr(error, "reason", error) or error))
        return None


def _cause(error: object) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its certificate is not trusted"
    if isinstance(error, ssl.SSLError):
        return "TLS failed"
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower() if error.errno > 0 else "its host is not known"
    return "it gives no HTTP reply"
