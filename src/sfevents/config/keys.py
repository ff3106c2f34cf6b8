"""Private keys and certificates, in the forms that people have them in."""

import base64
import re
import ssl
import textwrap
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sfevents.errors import ConfigError
from sfevents.tools.saved_text import decode_text, read_bytes

_JAVA_KEYSTORES = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")
_PKCS12 = re.compile(rb"\x30(?:\x80|\x82..|\x83...)\x02\x01\x03", re.DOTALL)
_FROM_PKCS12 = "openssl pkcs12 -in KEY.p12 -nodes -out KEY.pem"


def key_in_file(path: Path) -> str:
    """An RSA key as PEM."""
    data = read_bytes(path, "private_key_file")
    if _is_binary(data):
        return _binary_key(data)
    return key_in_text(decode_text(data, path))


def key_in_text(text: str) -> str:
    """A key in a variable often has its line breaks escaped, or lost, or is base64 as a whole."""
    # Slow to load, and most ways to sign in need no key.
    from cryptography.hazmat.primitives import serialization

    text = re.sub(r"\\[rn]", "\n", text)
    if text.startswith("PuTTY-User-Key-File"):
        raise ConfigError(
            "The private key is in PuTTY's format. Convert it with: "
            "puttygen KEY.ppk -O private-openssh -o KEY.pem"
        )
    pem = re.search(r"-----BEGIN ([A-Z ]*PRIVATE KEY)-----(.*?)-----END", text, re.DOTALL)
    if not pem:
        with suppress(ValueError):
            data = base64.b64decode("".join(text.split()), validate=True)
            if data.startswith(b"-----BEGIN"):
                return key_in_text(data.decode())
            return _binary_key(data)
        raise _not_a_key()
    if "ENCRYPTED" in pem[0][:80]:
        raise ConfigError(
            "The private key has a passphrase. Remove it with: openssl rsa -in KEY -out PLAIN_KEY"
        )
    body = textwrap.fill("".join(pem[2].split()), 64)
    clean = f"-----BEGIN {pem[1]}-----\n{body}\n-----END {pem[1]}-----\n".encode()
    if "OPENSSH" not in pem[1]:
        return _as_pem(lambda: serialization.load_pem_private_key(clean, None), _not_a_key())
    locked = ConfigError(
        "The private key is in OpenSSH's format, and has a passphrase or is damaged. Convert a "
        "copy with: ssh-keygen -p -m PEM -N '' -f KEY"
    )
    return _as_pem(lambda: serialization.load_ssh_private_key(clean, None), locked)


def _is_binary(data: bytes) -> bool:
    return data.startswith((*_JAVA_KEYSTORES, b"\x30\x80", b"\x30\x81", b"\x30\x82", b"\x30\x83"))


def _binary_key(data: bytes) -> str:
    from cryptography.hazmat.primitives.serialization import load_der_private_key, pkcs12

    if data.startswith(_JAVA_KEYSTORES):
        raise ConfigError(f"The private key is in a Java keystore (JKS). {_conversion(data)}")
    if _PKCS12.match(data):
        locked = ConfigError(f"The private key is PKCS#12 with a password. {_conversion(data)}")
        return _as_pem(lambda: pkcs12.load_key_and_certificates(data, None)[0], locked)
    unreadable = ConfigError(
        "The private key looks like DER, but has a passphrase or is not an RSA key. Give the key "
        "itself, not its certificate. Convert it with: "
        "openssl pkey -inform DER -in KEY -out KEY.pem"
    )
    return _as_pem(lambda: load_der_private_key(data, None), unreadable)


def _conversion(data: bytes) -> str:
    if data.startswith(_JAVA_KEYSTORES):
        return (
            "Convert it with: keytool -importkeystore -srckeystore KEY.jks -destkeystore KEY.p12 "
            f"-deststoretype PKCS12 && {_FROM_PKCS12}"
        )
    if _PKCS12.match(data):
        return f"Convert it with: {_FROM_PKCS12}"
    return "Convert DER with `openssl x509 -inform DER` or, for a key, `openssl pkey -inform DER`."


def _as_pem(load: Callable[[], Any], if_unreadable: ConfigError) -> str:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

    try:
        key = load()
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise if_unreadable from None
    if not isinstance(key, RSAPrivateKey):
        raise _not_a_key()
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    return key.private_bytes(*form, serialization.NoEncryption()).decode()


def _not_a_key() -> ConfigError:
    return ConfigError(
        "The private key is not an RSA key, which in PEM form starts -----BEGIN PRIVATE KEY-----. "
        "Give the key itself, not its certificate."
    )


def check_client_certificate(certificate: Path | None, key: Path | None) -> None:
    """The TLS library reads these files itself, and takes only PEM without a passphrase."""
    if certificate is None:
        raise ConfigError("client_key_file needs client_certificate beside it.")
    for name, path in (("client_certificate", certificate), ("client_key_file", key)):
        if path and _is_binary(data := read_bytes(path, name)):
            raise ConfigError(f"{name}: {path} must be PEM. {_conversion(data)}")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise ConfigError(
            "client_certificate and client_key_file must be a certificate and its own key, as PEM "
            "in plain ASCII. Remove a passphrase with: openssl pkey -in KEY -out PLAIN_KEY"
        ) from None
