"""Why a connection or a record failed. The clients give a bare code, or only log the cause."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from .address import Address
from .client_settings import ClientSettings

_UNREACHABLE = ("ECONNREFUSED", "EHOSTUNREACH", "ENETUNREACH", "DNS")
#: By the error's name in kafka-python, and its text in librdkafka.
_REFUSALS = {
    "InvalidRecordError|failed to validate record": (
        "the broker found a record invalid, as a compacted topic does one with no key: give the "
        "readings a key, or the topic cleanup.policy=delete"
    ),
    "SizeTooLargeError|size too large": "a message is over the topic's max.message.bytes",
    "[Aa]uthorization ?[Ff]ailed": "this login lacks a right; check its ACLs",
}


@contextmanager
def logged_failures() -> Iterator[io.StringIO]:
    """Collect what kafka-python logs about its connections."""
    collector = logging.StreamHandler(io.StringIO())
    collector.setLevel(logging.WARNING)
    logger = logging.getLogger("kafka.net")
    logger.addHandler(collector)
    try:
        yield collector.stream
    finally:
        logger.removeHandler(collector)


def explain(address: Address, settings: ClientSettings, log: str) -> str:
    """A sentence with the likely cause. It quotes nothing from the log."""
    broker = f"the Kafka broker at {address.brokers}"
    if "mismatch, certificate is not valid" in log:
        return f"the TLS certificate of {broker} is for another host name"
    if "CERTIFICATE_VERIFY_FAILED" in log:
        return (
            f"the TLS certificate of {broker} is not trusted, or has expired; name its "
            "authority's certificate as ssl.truststore.location in --kafka-config"
        )
    if "SSL" in log and "ALERT" in log:
        return f"{broker} refused the TLS connection; it may want a client certificate it trusts"
    if "Handshake failed" in log:
        return f"the TLS handshake with {broker} failed; check security.protocol and the port"
    if "socket disconnected" in log or "Sasl" in log or "reset" in log:
        if settings.login and settings.login.tokens:
            return (
                f"{broker} refused the OAuth token of {settings.login.username!r}; check its "
                "scope, audience and extensions, and security.protocol in --kafka-config"
            )
        if settings.login:
            return (
                f"{broker} refused the login of {settings.login.username!r}; check the username "
                "and password, sasl.mechanism and security.protocol in --kafka-config"
            )
        wanted = "a client certificate or a SASL login" if settings.tls else "TLS or a SASL login"
        return f"{broker} closed the connection; if it wants {wanted}, give that in --kafka-config"
    if any(sign in log for sign in _UNREACHABLE):
        return f"no Kafka broker can be reached at {address.brokers}; check the host and the port"
    return (
        f"no Kafka broker answered at {address.brokers}; check the host, the port, any firewall, "
        "and security.protocol in --kafka-config"
    )


def explain_refusal(error: str) -> str | None:
    """The cause behind an error's text, if it is one that no retry will mend."""
    return next((cause for names, cause in _REFUSALS.items() if re.search(names, error)), None)
