"""How to log in to a broker: the file that `--mqtt-config` names."""

import re
from dataclasses import dataclass
from typing import Self

from ..login.properties import Properties, Secret
from ..login.tls import Tls, TlsNames
from .address import Address

#: Each setting, and what other MQTT tools call it. Case and punctuation do not count.
_NAMES = {
    "user": "username",
    "password": "pw",
    "authority": "ca cafile capath cacert cacerts",
    "authority_password": "",
    "certificate": "cert certfile clientcert clientcertificate",
    "key": "keyfile clientkey",
    "key_password": "",
    "check_hostname": "",
    "client_id": "id",
    "version": "protocol protocolversion",
    "session_expiry": "sessionexpiryinterval",
}
_SPELLINGS = {
    spelling: name
    for name, others in _NAMES.items()
    for spelling in (name.replace("_", ""), *others.split())
}
_TLS = TlsNames(
    authority=("authority",),
    authority_password=("authority_password",),
    certificate=("certificate",),
    certificate_password=("key_password",),
    key=("key",),
    key_password="key_password",
    check_hostname="check_hostname",
)
_WEEK_SECONDS = 7 * 86_400


class _File(Properties):
    flag = "--mqtt-config"

    def _parse(self, text: str) -> dict[str, str]:
        """A value is taken as it is written, with no escapes or quotes."""
        values = {}
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if line and not line.startswith(("#", ";", "[")):
                written, equals, value = line.partition("=")
                name = _SPELLINGS.get(re.sub(r"[\W_]", "", written.lower()))
                if name is None or not equals:
                    names = ", ".join(_NAMES)
                    raise self.error(f"line {number} is not name=value, with a name among {names}")
                values[name] = value.strip()
        return values


@dataclass(frozen=True)
class ClientSettings:
    user: str | None
    password: Secret | None
    tls: Tls | None
    client_id: str | None
    #: To try in turn.
    versions: tuple[str, ...]
    session_expiry: int

    @classmethod
    def read(cls, path: str | None, address: Address) -> Self:
        file = _File(path)
        user, password = file.get("user"), file.get("password")
        if password and not user:
            raise file.error("it has a password and no user")
        if file.get("authority", "certificate") and not address.tls:
            raise file.error("it has TLS settings, so the address must begin with mqtts://")
        version = file.get("version") and file.choice(("version",), ("5", "3.1.1"))
        return cls(
            user=user or None,
            password=Secret(password) if password else None,
            tls=Tls.read(file, _TLS) if address.tls else None,
            client_id=file.get("client_id") or None,
            versions=(version,) if version else ("5", "3.1.1"),
            session_expiry=file.whole("session_expiry", _WEEK_SECONDS, "seconds"),
        )
