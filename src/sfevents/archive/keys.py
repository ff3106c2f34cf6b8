"""The Ed25519 keys that sign and check seals."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from sfevents.archive.seal import sha256
from sfevents.errors import ConfigError
from sfevents.tools import disk
from sfevents.tools.saved_text import decode_text, read_bytes

KeyPath = str | os.PathLike[str]
PrivateKey = Ed25519PrivateKey
PublicKey = Ed25519PublicKey


def private_key(path: KeyPath) -> Ed25519PrivateKey:
    key = _load(path, "seal_key_file")
    if not isinstance(key, Ed25519PrivateKey):
        raise ConfigError(
            f"seal_key_file: {path} is not an Ed25519 private key in PEM, without a password. Make "
            "one with `openssl genpkey -algorithm ed25519 -out seal.pem`."
        )
    return key


def public_key(path: KeyPath) -> Ed25519PublicKey:
    key = _load(path, "--key")
    key = key.public_key() if isinstance(key, Ed25519PrivateKey) else key
    if not isinstance(key, Ed25519PublicKey):
        raise ConfigError(
            f"--key: {path} is not an Ed25519 public key in PEM. Get it with "
            "`openssl pkey -in seal.pem -pubout -out seal.pub`."
        )
    return key


def _load(path: KeyPath, what: str) -> Any:
    file = disk.resolve(path, Path())
    pem = decode_text(read_bytes(file, what), file).strip().encode()
    loaders: list[Callable[[], Any]] = [
        lambda: serialization.load_pem_private_key(pem, None),
        lambda: serialization.load_pem_public_key(pem),
    ]
    for load in loaders:
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            return load()
    return None


def write_new(path: Path) -> None:
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8)
    with disk.create(path, "xb") as file:
        file.write(PrivateKey.generate().private_bytes(*form, serialization.NoEncryption()))


def write_public_half(private: Path, path: Path) -> None:
    form = (serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    with disk.create(path, "xb") as file:
        file.write(public_key(private).public_bytes(*form))


def fingerprint(key: Ed25519PublicKey) -> str:
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    return sha256(key.public_bytes(serialization.Encoding.DER, form))


def has_signed(key: Ed25519PublicKey, content: bytes, signature: bytes) -> bool:
    with suppress(InvalidSignature):
        key.verify(signature, content)
        return True
    return False
