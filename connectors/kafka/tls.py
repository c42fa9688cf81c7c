"""TLS settings: certificates and keys in PEM, as files or written into the properties."""

import re
import shlex
import ssl
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .properties import Properties, Secret

#: A file, or the text itself.
Pem = Path | Secret

_BLOCK = re.compile(r"(-----BEGIN [A-Z0-9 ]+-----)(.*?)(-----END [A-Z0-9 ]+-----)", re.DOTALL)
_JAVA_KEYSTORES = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")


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
    def read(cls, properties: Properties) -> Self:
        """Read the settings, and make sure that they load."""

        def pem(files: tuple[str, ...], texts: tuple[str, ...] = ()) -> Pem | None:
            for name in texts:
                if text := properties.get(name):
                    return _rewrap(properties, name, text)
            for name in files:
                if location := properties.get(name):
                    return _pem_file(properties, name, Path(location).expanduser())
            return None

        password = properties.get("ssl.key.password")
        check = properties.get("ssl.endpoint.identification.algorithm")
        tls = cls(
            authority=pem(
                ("ssl.truststore.location", "ssl.ca.location"),
                ("ssl.truststore.certificates", "ssl.ca.pem"),
            ),
            certificate=pem(
                ("ssl.certificate.location", "ssl.keystore.location"),
                ("ssl.keystore.certificate.chain", "ssl.certificate.pem"),
            ),
            key=pem(
                ("ssl.key.location", "ssl.keystore.location"), ("ssl.keystore.key", "ssl.key.pem")
            ),
            key_password=Secret(password) if password else None,
            revoked=pem(("ssl.crl.location",)),
            check_hostname=check is None or check.lower() not in ("", "none"),
        )
        if tls.key and not tls.certificate:
            raise properties.error("a TLS key is given without its certificate")
        try:
            tls.context()
        except OSError as error:
            raise properties.error(
                f"the TLS files do not load ({getattr(error, 'reason', None) or 'unreadable'}); "
                "check that the key belongs to the certificate, and ssl.key.password"
            ) from None
        return tls

    def context(self) -> ssl.SSLContext:
        """The settings for kafka-python."""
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


def _pem_file(properties: Properties, name: str, path: Path) -> Path:
    if name == "ssl.ca.location" and path.is_dir():
        return path
    try:
        with path.open("rb") as file:
            data = file.read(1 << 20)
    except OSError as error:
        raise properties.error(f"cannot read {name} {path}: {error.strerror}") from None
    if b"-----BEGIN " in data:
        return path
    raise properties.error(
        f"{name} {path} is not PEM. Convert a Java keystore with `{_conversion(name, path, data)}`,"
        " and name the .pem file instead"
    )


def _conversion(name: str, path: Path, data: bytes) -> str:
    store, pkcs12, pem = (
        shlex.quote(text) for text in (str(path), f"{path.stem}.pkcs12", f"{path.stem}.pem")
    )
    keys = "-nokeys" if name in ("ssl.truststore.location", "ssl.ca.location") else "-nodes"
    if not data.startswith(_JAVA_KEYSTORES):
        return f"openssl pkcs12 -in {store} {keys} -out {pem}"
    return (
        f"keytool -importkeystore -srckeystore {store} -destkeystore {pkcs12} "
        f"-deststoretype PKCS12 && openssl pkcs12 -in {pkcs12} {keys} -out {pem}"
    )
