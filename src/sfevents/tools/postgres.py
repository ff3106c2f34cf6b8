"""Connecting to PostgreSQL, for the ledger and the sink alike."""

from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from sfevents.tools.text import cause, redact, split_secrets

_DEFAULTS: dict[str, Any] = {
    "application_name": "sfevents",
    "client_encoding": "utf8",
    "connect_timeout": 15,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}


def connect(url: str) -> psycopg.Connection[tuple[Any, ...]]:
    public, _ = split_secrets(url)
    try:
        given = conninfo_to_dict(url)
    except (psycopg.Error, ValueError):
        given = {}
    # libpq would take the tail of such a password for the host, and quote it in its error.
    user = url.partition("://")[2].rpartition("@")[0] if "@" not in public else ""
    if not given or "@" in user or ("/" in user and "?" not in user):
        raise psycopg.ProgrammingError(
            "the URL is not valid; write @ / ? % in a password as %40 %2F %3F %25"
        )
    return psycopg.connect(make_conninfo("", **(_DEFAULTS | given)), autocommit=True)


def explain(url: str, error: psycopg.Error) -> str:
    """The address and the reason, without secrets and without the row that a server may quote."""
    public, secrets = split_secrets(url)
    return f"{public} ({redact(error.diag.message_primary or cause(error), secrets)})"
