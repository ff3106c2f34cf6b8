"""A private key in each form that people have one in."""

import base64
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, pkcs12

SYNC = "sync LoginEvent --sink jsonl:out"
OPEN, LOCKED = forms.NoEncryption(), forms.BestAvailableEncryption(b"s3cret")


def der(key, lock=OPEN, form=PrivateFormat.PKCS8):
    return key.private_bytes(Encoding.DER, form, lock)


def p12(key, lock=OPEN):
    return pkcs12.serialize_key_and_certificates(b"sf", key, None, None, lock)


def ssh(key):
    return key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, OPEN)


@pytest.fixture
def sync_with(org, cli):
    variables = org.env("jwt") | {"SFEVENTS_CLIENT_SECRET": None}
    key = forms.load_pem_private_key(variables.pop("SFEVENTS_PRIVATE_KEY").encode(), None)

    def sync(save, code):
        Path("key").write_bytes(save(key))
        return cli(SYNC, env=variables | {"SFEVENTS_PRIVATE_KEY_FILE": "key"}, code=code).stderr

    return sync


@pytest.mark.parametrize(
    "save",
    [
        der,
        lambda key: der(key, form=PrivateFormat.TraditionalOpenSSL),
        p12,
        ssh,
        lambda key: ssh(key).decode().replace("\n", "\r\n").encode("utf-16"),
        lambda key: base64.encodebytes(der(key)),
        lambda key: base64.b64encode(ssh(key)),
    ],
)
def test_a_key_without_a_passphrase_is_read(save, sync_with):
    assert sync_with(save, 0) == ""


@pytest.mark.parametrize(
    ("save", "form", "command"),
    [
        (lambda key: b"\xfe\xed\xfe\xed\0\0\0\2" + der(key, LOCKED), "JKS", "keytool"),
        (lambda key: p12(key, LOCKED), "PKCS#12", "openssl pkcs12"),
        (lambda key: der(key, LOCKED), "DER", "openssl pkey"),
        (lambda key: ssh(key)[:200] + ssh(key)[400:], "OpenSSH", "ssh-keygen"),
        (lambda key: b"PuTTY-User-Key-File-3: ssh-rsa\n", "PuTTY", "puttygen"),
    ],
)
def test_any_other_gets_its_format_and_the_command_that_converts_it(save, form, command, sync_with):
    [line] = sync_with(save, 2).splitlines()
    assert (form in line, command in line) == (True, True)
