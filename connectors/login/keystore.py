"""PKCS #12 keystores, as PEM text."""

import shlex
import warnings
from pathlib import Path

from ..core.extras import require
from .properties import Secret

_JAVA_KEYSTORES = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")


def read_keystore(path: Path, data: bytes, password: str | None) -> tuple[Secret, Secret | None]:
    """The certificates, the key's own first, and the key. `ValueError` says what is wrong."""
    if data.startswith(_JAVA_KEYSTORES):
        old, new = shlex.quote(str(path)), shlex.quote(f"{path.stem}.p12")
        raise ValueError(
            "is a Java keystore in the old JKS format. Convert it with `keytool -importkeystore "
            f"-srckeystore {old} -destkeystore {new} -deststoretype PKCS12`, and name that instead"
        )
    require("cryptography", "pkcs12", "a PKCS #12 keystore")
    from cryptography.hazmat.primitives import serialization as forms
    from cryptography.hazmat.primitives.serialization import pkcs12

    try:
        with warnings.catch_warnings(action="ignore"):  # of encodings that Java's keytool writes
            key, own, others = pkcs12.load_key_and_certificates(data, (password or "").encode())
    except ValueError:
        raise ValueError("is neither PEM nor a PKCS #12 keystore that its password opens") from None
    chain = b"".join(one.public_bytes(forms.Encoding.PEM) for one in filter(None, [own, *others]))
    if not chain:
        raise ValueError("holds no certificate")
    if key is None:
        return Secret(chain.decode()), None
    text = key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())
    return Secret(chain.decode()), Secret(text.decode())
