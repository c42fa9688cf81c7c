"""TLS settings: certificates and keys, in PEM or PKCS #12 files or written into the settings."""

import re
import ssl
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from .keystore import read_keystore
from .properties import Properties, Secret

#: A file, or the text itself.
Pem = Path | Secret

_BLOCK = re.compile(r"(-----BEGIN [A-Z0-9 ]+-----)(.*?)(-----END [A-Z0-9 ]+-----)", re.DOTALL)
_HOSTNAME_MISMATCH = (62, 64)


class TlsNames(NamedTuple):
    """What a file calls each setting. By default, what Java's Kafka client and librdkafka do."""

    authority: tuple[str, ...] = ("ssl.truststore.location", "ssl.ca.location")
    authority_text: tuple[str, ...] = ("ssl.truststore.certificates", "ssl.ca.pem")
    authority_password: tuple[str, ...] = ("ssl.truststore.password",)
    certificate: tuple[str, ...] = ("ssl.certificate.location", "ssl.keystore.location")
    certificate_text: tuple[str, ...] = ("ssl.keystore.certificate.chain", "ssl.certificate.pem")
    certificate_password: tuple[str, ...] = ("ssl.keystore.password", "ssl.key.password")
    key: tuple[str, ...] = ("ssl.key.location",)
    key_text: tuple[str, ...] = ("ssl.keystore.key", "ssl.key.pem")
    key_password: str = "ssl.key.password"
    revoked: tuple[str, ...] = ("ssl.crl.location",)
    check_hostname: str = "ssl.endpoint.identification.algorithm"


@dataclass(frozen=True)
class Tls:
    """Whom to trust, and who we are."""

    authority: Pem | None
    certificate: Pem | None
    key: Pem | None
    key_password: Secret | None
    revoked: Pem | None
    check_hostname: bool

    @classmethod
    def read(cls, properties: Properties, names: TlsNames = TlsNames()) -> Self:  # noqa: B008
        """Read the settings, and make sure that they load."""

        def pem(
            files: tuple[str, ...], texts: tuple[str, ...] = (), passwords: tuple[str, ...] = ()
        ) -> tuple[Pem | None, Pem | None]:
            for name in texts:
                if text := properties.get(name):
                    return _rewrap(properties, name, text), None
            for name in files:
                if location := properties.get(name):
                    return _load(properties, name, Path(location).expanduser(), passwords)
            return None, None

        password, check = properties.get(names.key_password), properties.get(names.check_hostname)
        chain, key = pem(names.certificate, names.certificate_text, names.certificate_password)
        tls = cls(
            authority=pem(names.authority, names.authority_text, names.authority_password)[0],
            certificate=chain,
            key=pem(names.key, names.key_text)[0] or key,
            key_password=Secret(password) if password else None,
            revoked=pem(names.revoked)[0],
            check_hostname=check is None or check.lower() not in ("", "none", "false", "no", "0"),
        )
        if tls.key and not tls.certificate:
            raise properties.error("a TLS key is given without its certificate")
        try:
            tls.context()
        except OSError as error:
            raise properties.error(
                f"the TLS files do not load ({getattr(error, 'reason', None) or 'unreadable'}); "
                f"check that the key belongs to the certificate, and {names.key_password}"
            ) from None
        return tls

    def context(self) -> ssl.SSLContext:
        """The settings for clients written in Python."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = self.check_hostname
        if self.authority is None:
            context.load_default_certs()
        elif not isinstance(self.authority, Path):
            context.load_verify_locations(cadata=str(self.authority))
        elif self.authority.is_dir():
            context.load_verify_locations(capath=self.authority)
        else:
            context.load_verify_locations(cafile=self.authority)
        if self.revoked is not None:
            context.load_verify_locations(cafile=self.revoked)
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if self.certificate is not None:
            # Python loads a key from a file only. The folder is private, and gone at once.
            with tempfile.TemporaryDirectory() as folder:
                certificate = _as_file(self.certificate, Path(folder, "certificate"))
                key = _as_file(self.key or self.certificate, Path(folder, "key"))
                # With no password at all, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(certificate, key, self.key_password or "")
        return context

    def librdkafka(self) -> dict[str, Any]:
        """The settings for Quix Streams."""
        settings: dict[str, Any] = {
            "ssl.endpoint.identification.algorithm": "https" if self.check_hostname else "none",
            "ssl.key.password": self.key_password,
        }
        for name, pem in (
            ("ca", self.authority),
            ("certificate", self.certificate),
            ("key", self.key or self.certificate),
            ("crl", self.revoked),
        ):
            if pem is not None:
                settings[f"ssl.{name}.{'location' if isinstance(pem, Path) else 'pem'}"] = str(pem)
        return settings


def certificate_fault(error: ssl.SSLError, server: str) -> str | None:
    """Why one side refused the other's certificate, if that is what happened."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _HOSTNAME_MISMATCH:
            return f"the TLS certificate of {server} is for another host name"
        return f"the TLS certificate of {server} is not trusted ({error.verify_message})"
    if re.search("ALERT_(.*CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)", str(error)):
        return f"{server} refused the TLS connection; it may want a client certificate it trusts"
    return None


def _as_file(pem: Pem, spare: Path) -> Path:
    if isinstance(pem, Path):
        return pem
    spare.write_text(pem)
    return spare


def _rewrap(properties: Properties, name: str, text: str) -> Secret:
    """Put back the line breaks that PEM loses in a properties file."""
    lines = []
    for begin, body, end in _BLOCK.findall(text):
        lines += [begin, *re.findall(".{1,64}", "".join(body.split())), end]
    if not lines or not text.isascii():
        raise properties.error(f"{name} holds no PEM text, from -----BEGIN to -----END")
    return Secret("\n".join(lines) + "\n")


def _load(
    properties: Properties, name: str, path: Path, passwords: tuple[str, ...]
) -> tuple[Pem, Pem | None]:
    """A PEM file as it is, or a keystore's certificates and key."""
    if name in ("ssl.ca.location", "authority") and path.is_dir():
        return path, None
    try:
        with path.open("rb") as file:
            data = file.read(1 << 20)
        if b"-----BEGIN " in data:
            return path, None
        return read_keystore(path, data, properties.get(*passwords))
    except OSError as error:
        raise properties.error(f"cannot read {name} {path}: {error.strerror}") from None
    except ValueError as error:
        check = f"; check {passwords[0]}" if passwords and "password" in str(error) else ""
        raise properties.error(f"{name} {path} {error}{check}") from None
