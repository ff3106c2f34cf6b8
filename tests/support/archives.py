"""A sink with upkeep, and a few days of cron to fill it."""

import json
from pathlib import Path

from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

SEALED = {"seal_key_file": "seal.pem"}
CHECK = "check-seals out --key seal.pub"


def new_key(stem="seal"):
    key = Ed25519PrivateKey.generate()
    private = key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())
    Path(f"{stem}.pem").write_bytes(private)
    public = forms.PublicFormat.SubjectPublicKeyInfo
    Path(f"{stem}.pub").write_bytes(key.public_key().public_bytes(forms.Encoding.PEM, public))


def configure(to="jsonl:out", **options):
    configure_all(lake={"to": to, **options})


def configure_all(**sinks):
    lines = ["[sync]", 'sources = "LoginEvent"']
    for name, table in sinks.items():
        lines += [f"[sinks.{name}]", *(f"{k} = {json.dumps(v)}" for k, v in table.items())]
    Path("sfevents.toml").write_text("\n".join(lines))
    if not Path("seal.pem").exists():
        new_key()


def run_cron(org, cli, runs=6, every="8h", **fields):
    """From noon on, six runs leave two files in a day that is over, then three, then one."""
    for _ in range(runs):
        org.add("LoginEvent", "now", count=3, **fields)
        org.advance("1m")
        cli("sync")
        org.advance(every)


def event_files(folder="out"):
    return sorted(path for path in Path(folder).glob("*/date=*/*") if path.name[0] != "_")
